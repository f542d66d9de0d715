"""Find a few measurements that tell malignant tumours from benign ones.

The data is the Wisconsin breast cancer set of Wolberg, Street and Mangasarian, which ships with
scikit-learn. Its columns differ in scale by five orders of magnitude.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

import tmap

data = load_breast_cancer()
malignant = data.target == 0
A, A_test, b, b_test = train_test_split(data.data, malignant, stratify=malignant, random_state=0)
print(f"Breast cancer data: {len(A)} tumours to train on, {A.shape[1]} measurements of each\n")

search = tmap.cross_validate(A, b, "logistic", fit_intercept=True, standardize=True)
print(search, end="\n\n")

# The sparsest model that scores within a standard error of the best.
fit = search.result_1se
print(fit, end="\n\n")

print("Log odds of malignancy, per standard deviation:")
effects = fit.x * A.std(axis=0)
for j in sorted(fit.support, key=lambda j: -abs(effects[j])):
    print(f"  {data.feature_names[j]:24} {effects[j]:+.2f}")

accuracy = np.mean(fit.predict(A_test, "class") == b_test)
print(f"\nAccuracy on {len(A_test)} unseen tumours: {accuracy:.1%}")
