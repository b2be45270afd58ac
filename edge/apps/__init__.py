"""One app per process: each joins tags, a model, estimators and a controller."""
