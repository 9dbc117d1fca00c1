"""What `simopt fit` and the models and sensitivity studies share: data, candidate models and their errors."""
