"""The mathematics that `derive`, the solvers and the estimators share: each formula once."""
