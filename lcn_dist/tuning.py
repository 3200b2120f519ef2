"""The constants that change an answer, each with its reason.

A change to any of them changes the bits of a fit, so check it against `tests/test_answers.py` and the
benchmarks. Constants that change only speed or memory stay beside the code that they tune.
"""

# The width of a row

WIDTH = 32
"""The most channels of a row while fitting. Few nodes are in more communities than this."""
SMOOTH_WIDTH = 64
"""The same after smoothing, whose faint entries are what ranks distant pairs."""
SMOOTH_WIDTH_OF_MANY_CHANNELS = 128
MANY_CHANNELS = 256
"""Beyond this K a node's neighbours spread over more channels, so its smoothed row is wider."""
SMOOTHED_ENTRIES = 2**27
"""By default, smoothing stops widening rows at about this many entries in all, which take 1 GiB."""
LEAST_SMOOTH_FILL = 8
"""However large the graph, smoothing fills a row this far, or it would add nothing to most rows."""

# The start

LARGEST_START = 0.9
"""A member of a clique would start at 1, where its non-edges are impossible."""
MOST_CHANNELS_FOR_A_COMMUNITY = 4
"""With a larger K, the fit has no lean sweeps: they would only empty most of the channels."""
LEAST_ORDERED_ROWS = 2**16
"""A smaller p stays in the processor's cache, and is not worth ordering."""

# The schedule of sweeps. Each phase counts its own from 1.

LEAN_SEARCHES = (2, 4, 6)
"""The lean sweeps in which rows may take up new channels. The sweep after each judges the entrants."""
LEAN_RESTARTS = (6,)
"""By the last search, channels that began as pieces of one community look alike."""
LEAN_SETTLING = 7
"""Until the last entrants are judged, the likelihood moves too much to show whether it has levelled off."""
LEAN_SPAN = 2
"""`--rtol` compares sweeps this far apart, since the update swings with a period of two."""
LEAN_OPENING = 9
"""Given K, this many lean sweeps settle the communities. Full sweeps then make the most of K for links."""

FULL_SEARCHES = (1, 2, 3, 4, 5, 6, 9, 12, 15, 18)
FULL_SEARCH_PERIOD = 6
"""A search adds half to the cost of a sweep and finds less each time, so searches thin out to this period."""
FULL_RESTARTS = (6, 9, 12)
"""Earlier, duplicates do not yet look alike. Later, they have drifted apart."""
FULL_SETTLING = 1
"""The first sweep reports the likelihood of the start, or of a lean p."""
FULL_SPAN = 6
"""A multiple of the period of the searches, and of the update's own swing of two."""

CONTINUED_SEARCHES = (1, 4, 7)
"""Of full sweeps that go on from another fit's p, which has had its frequent searches already."""

BRIEF_SMOOTHING = 1
"""With a channel for each community, further smoothing sweeps cost more than the whole fit."""

CARRIED_CANDIDATES = 8
"""Channels outside a sparse row whose sums are carried from panel to panel. Few enter a row in one sweep."""
HUB_EDGES = 2**20
"""A row with more edges than a usual block is a hub, and is added up in pieces by several threads."""

# The number of panels, which is the one way in which a memory limit changes a result

WHOLE_P_FRACTION = 0.6
"""p is one panel if, at its widest, it takes no more of a process's budget. The rest is for caches."""
SPARSE_PANEL_FRACTION = 0.45
DENSE_PANEL_FRACTION = 0.2
"""Sparse rows pay for every panel that they visit. Dense rows gain more from room for larger groups."""
FEW_PANELS = 4
"""With more, a panel is small enough for a process to hold two, and a p that needs only two is kept whole."""
COMBINING_FRACTION = 1 / 16
"""Of a process's budget, for combining more than two tasks' column sums at once. Panels get what is left."""

# Trials, which are fitted without some withheld edges

WITHHELD_SHARE = 0.08
"""Enough edges to learn from on a small graph, and few enough that the rest still looks like the whole."""
MOST_WITHHELD = 100_000
"""More withheld edges than this teach nothing more."""
MOST_EDGES_OF_A_FRESH_TRIAL = 2_000_000
"""Up to here a trial has its own search, so that it has never seen the withheld edges. That doubles the
time of a fit, so on a larger graph it goes on from the model's p."""
CONTINUED_TRIAL_SWEEPS = 3
"""Lean sweeps drop an entry that rested on a withheld edge at once, and two more let the rest settle."""

# Further levels

SEEDED_LEVELS = ((16, 2, 1), (128, 1, 1), (4, 3, 2), (1024, 1, 1), (48, 2, 1), (8, 2, 1), (384, 1, 1))
"""Nodes for each channel, smoothing sweeps, and the factor by which smoothed rows are wider. The most useful
come first, and the last three fill the gaps between the others. Fine channels gain most from smoothing."""
SEEDED_TRIAL_SWEEPS = 11
SEEDED_FINAL_SWEEPS = 9
"""Without and then with the withheld edges. The levels share few errors, so their sum is good before each
has converged."""
DRAWS_FOR_A_WITHHELD_EDGE = 4
LEAST_DRAWS = 500
MOST_DRAWS = 20_000
"""The non-edges that each level draws for the weighing, which has only a few dozen numbers to estimate."""
WEIGHT_KNOTS = (0, 1, 2, 4, 16, 64, 256, 1024, 8192)
"""The degrees between which the logarithm of a level's weight is linear in log(1 + degree)."""
WEIGHT_SMOOTHNESS = 2.0
"""A prior towards equal weights for all degrees, which decides where few edges were withheld."""
WEIGHT_SHRINKAGE = 0.02
"""A prior towards equal shares for all levels, which keeps the weights finite."""
WEIGHING_STEPS = 80
"""Of L-BFGS. The loss is smooth, and has few unknowns."""
LARGEST_BACKGROUND = 0.99
"""A hub's background is an entry of p, and must stay below 1."""

# Warnings that em has stalled

STALLED_IMBALANCE = 0.05
"""A fit that is further than this from a fixed point has not converged, however small its steps."""
STALLED_EDGE_EXCESS = 3
"""A converged fit expects about as many edges as there are, and not this many times more."""
