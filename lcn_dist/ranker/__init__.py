"""The ranker: a small learned model that scores a pair by its paths and by its rows of p."""
