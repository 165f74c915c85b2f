"""The exact subset searches, as scikit-learn regressors."""
