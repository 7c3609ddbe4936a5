"""Fit a rule to the example table, and print it."""

import warnings

from mlrwl import load_dataset, mlrwl

# The summary repeats this one in its notes.
warnings.filterwarnings("ignore", "Never recommended")

print("The diabetes table is simulated: every patient and every drug effect is invented.\n")
patients = load_dataset("diabetes")
drugs = ["dpp4", "su", "met", "tzd"]
fit = mlrwl("a1c_drop ~ age + bmi + sex + a1c + egfr", treatments=drugs, data=patients)
print(fit.summary())

first = patients[["age", "bmi", "sex", "a1c", "egfr"]].head()
print("\nThe first five patients:")
print(first.join(fit.predict(first, type="label")))
