"""Which answers in a survey predict a vote? Each question is kept or dropped as a whole.

The data is from the American National Election Studies of 1996, and ships with statsmodels. The
picture goes to select_factors.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import anes96

import tmap

QUESTIONS = {
    "PID": "party",
    "selfLR": "own politics",
    "ClinLR": "view of Clinton",
    "DoleLR": "view of Dole",
    "educ": "education",
    "income": "income",
    "TVnews": "days of TV news",
}

survey = anes96.load_pandas().data
answers = survey[list(QUESTIONS)].rename(columns=QUESTIONS).astype(int).astype("category")

search = tmap.cross_validate(
    answers, survey.vote, "logistic", feature_groups="columns", fit_intercept=True
)
fit, path = search.result_1se, search.path
labels = np.array([name.partition("=")[0] for name in fit.feature_names])  # such as "party=3"
kept = set(labels[fit.support].tolist())
print(f"{len(answers)} voters, {len(QUESTIONS)} questions, {len(labels)} possible answers\n")
print(search, end="\n\n")
print("Within a standard error of the best score:", ", ".join(sorted(kept)))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name in QUESTIONS.values():
    left.plot(path.gammas, np.linalg.norm(path.coefs[:, labels == name], axis=1), label=name)
left.axvline(search.gamma_1se, color="grey", linestyle=":")
left.set(xscale="log", xlabel="gamma", ylabel="norm of the question's coefficients")
left.xaxis.set_inverted(True)
left.legend(frameon=False, fontsize="small")
tmap.plot.cross_validation(search, right)
figure.savefig("select_factors.png", dpi=90)
