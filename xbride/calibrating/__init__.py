"""Calibration: from sums that add to a fit, and from a fit to calibrated forecasts.

    cases --terms--> sums of each fold and season --fit--> coefficients --issue--> forecasts

Start at `steps.py`. The two methods are in `logistic.py` and `normal.py`, and both draw their
straight line through `shrinking.py`.
"""
