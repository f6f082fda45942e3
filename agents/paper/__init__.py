"""`evaluate.py --paper`: the paper's experiments, figures and tables."""
