"""The step: all that actions change, as pure functions. Start with `slot.py`.

No function here changes its arguments or branches on an array's values, and none knows of antennas
beyond passing a direction on. Each takes its library from its arrays, which may be NumPy's, torch's
or JAX's, though the annotations name NumPy's.

An array *by user* is [environment, user, ...]. One *by platform* is [platform, environment, user,
...], also where there is only one, so the first kind broadcasts against the second.
"""
