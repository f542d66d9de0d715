# Rscript cox_peers.R > cox_peers.csv
# What R's survival and glmnet make of the data that test_cox.py builds by the same formulas.
suppressMessages({library(survival); library(glmnet)})
i <- 1:90
X <- sapply(1:4, function(j) sin(j * i^2 + j))
stop <- ceiling(4 * exp(X[, 2] - X[, 1]) * (1.1 + cos(7 * i^2)))
start <- floor(stop * (i %% 4) / 4)
event <- 1 * (i %% 5 > 0)
w <- 1 + i %% 7 / 2
g <- i %% 3
o <- cos(i) / 2
say <- function(name, values) cat(name, sprintf("%.12g", values), sep = ",", fill = 1000)

for (ties in c("efron", "breslow")) {
  tight <- coxph.control(eps = 1e-11, iter.max = 100)
  fit <- coxph(Surv(stop, event) ~ X, ties = ties, control = tight)
  say(paste("plain", ties), c(coef(fit), fit$loglik[2]))
  fit <- coxph(
    Surv(start, stop, event) ~ X + strata(g) + offset(o), weights = w, ties = ties, control = tight
  )
  say(paste("everything", ties), c(coef(fit), fit$loglik[2]))
  say(paste("concordance", ties), concordance(fit)$concordance)
  fit <- coxph(Surv(start, stop, event) ~ X + strata(g), weights = w, ties = ties, control = tight)
  curves <- survfit(fit, newdata = list(X = X[1, , drop = FALSE], g = 2))
  say(paste("survival", ties), summary(curves, times = c(1, 2, 3.5, 6, 10))$surv)
}
gammas <- c(0.2, 0.05, 0.01)
fit <- glmnet(X, Surv(stop, event), "cox", weights = w, offset = o, lambda = gammas, thresh = 1e-16)
say("glmnet", as.matrix(fit$beta))
search <- cv.glmnet(
  X, Surv(stop, event), family = "cox", lambda = gammas, foldid = 1 + g, thresh = 1e-16
)
say("cv.glmnet", c(search$cvm, search$cvsd))
