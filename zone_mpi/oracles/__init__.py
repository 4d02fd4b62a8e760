"""Black boxes, evaluation counts and gradient estimators."""
