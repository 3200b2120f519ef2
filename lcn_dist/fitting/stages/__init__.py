"""The stages of a fit. `fitting/pipeline.py` puts them in order."""
