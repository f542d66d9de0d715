# Serves glmnet.py, which leaves the data in the working folder and sends a request on each line.
suppressPackageStartupMessages(library(glmnet))
family <- commandArgs(TRUE)[1]
rows <- as.integer(commandArgs(TRUE)[2])

doubles <- function(file) readBin(file, double(), file.size(file) %/% 8)
reply <- function(...) {
  cat(sprintf("%.17g", as.double(c(...))), "\n")
  flush(stdout())
}

x <- if (file.exists("A.mtx")) as(readMM("A.mtx"), "CsparseMatrix") else matrix(doubles("A"), rows)
y <- switch(family,
  cox = survival::Surv(head(doubles("b"), rows), tail(doubles("b"), rows)),
  multinomial = factor(doubles("b")),
  doubles("b")
)
lambda <- doubles("lambda")
setwd(tempdir())

fitted <- function(threshold) {
  if (is.na(threshold)) {
    return(glmnet(x, y, family, lambda = lambda))
  }
  glmnet(x, y, family, lambda = lambda, thresh = threshold, maxit = 1e8)
}

show <- function(fit) {
  by_class <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  reply(length(fit$lambda), length(by_class))
  for (beta in by_class) {
    entries <- as(beta, "TsparseMatrix")
    reply(entries@i, entries@j, entries@x)
  }
  reply(if (is.null(fit$a0)) numeric(length(fit$lambda)) else as.matrix(fit$a0))
}

invisible(suppressWarnings(glmnet(x, y, family, lambda = head(lambda, 2)))) # loads what a fit needs
reply(0)
fits <- list()
requests <- file("stdin", "r")
while (length(words <- scan(requests, "", nlines = 1, quiet = TRUE))) {
  number <- as.double(words[2])
  if (words[1] == "solve") {
    fits[[length(fits) + 1]] <- suppressWarnings(fitted(number))
    reply(length(fits))
  } else {
    show(fits[[number]])
  }
}
