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

# Weights and times

WEIGHT_STEPS = 512
"""A weight is rounded to this many steps of the mean, each of which adds under a 255th to its intensity."""
SATURATING_WEIGHT = 8
"""Times the mean. From here on an intensity is 1, to the nearest 255th."""
DENSEST_WEIGHTED = 0.5
"""Of all pairs. In a denser graph, the lightest edges are taken as hardly edges, so that groups stand out."""
LEAST_DISPERSION = 1e-3
"""Intensities that vary less than this differ mostly by their rounding."""
HALF_LIVES = (0.01, 0.05, 0.25)
"""Of an edge's recency, as shares of all edges. The ranker learns which suits the graph."""
AGE_STEPS = 500
"""The shortest half-life then has five."""
MOST_LATEST_SHARE = 0.6
"""If more of the edges have the latest time, too little of the graph is older to learn from."""

# The search for communities

SEARCH_ROUNDS = 8
"""The most rounds of moves on each graph. With two, F1 falls by up to 0.05 on noisy graphs."""
MENDING_ROUNDS = 3
"""Moves that only mend the borders of merged parts need fewer rounds."""
SETTLED_SHARE = 1e-3
"""Of the nodes, that may still move in a last round. Nodes that move at once can swap for ever."""
CLOSED_EXITS = 1 / 3
"""Merging that leaves at most this fraction of the exits open has joined pieces of the same communities."""
LEAST_SAVING = 1e-6
"""In nats. A description that is shorter by less than this is only a tie that was rounded."""
TURNS = 4
"""A round moves the nodes in this many turns. If all moved at once, neighbours would often swap parts."""
STIRRING_SHARE = 1 / 8
"""After a first round, a node is visited only if more of its weight than this leads to nodes that have moved
lately. With any one neighbour enough, stray edges would keep most nodes awake."""
MOST_THOROUGH_LINKS = 2**18
"""In a graph this small, every round visits every node. It takes little time, and mends a few more."""
CONTENDING_WEIGHT = 1 / 4
"""Of a node's weight into its heaviest part. Parts with no more than this are not worth the logarithms.
With a half, the large parts of a dense graph swallow their neighbours twice as often."""
LEAKY_PART = 0.25
"""A part that keeps less of its edges must beat chance. A sparse real one need not, and keeps more."""
REPAID_BY_CHANCE = 0.7
"""The share of its naming that such a part saves if it is made of strangers."""

# The tree of communities. Evidence is in nats a node.

RESOLUTION_STEP = 2
"""Between one scale and the next. A true scale outlasts such a step, so none is passed over."""
SCALE_ROUNDS = 3
"""At each resolution. Parts that have yet to merge do so at the next."""
LOWEST_RESOLUTION = 0.1
"""Large sparse groups come together only below 1. Below this, all that is connected has merged."""
LARGE_PART = 0.05
"""The share of all edges above which a part is searched for finer ones. The map equation lumps dense groups
into a few such parts, and searching every part would double the time."""
SCALE_GAP = 0.3
"""The least difference in entropy between scales that are kept: about a third more communities."""
PROOF = 10.0
"""In nats for the whole graph. With one part the evidence is 0, and a few stray nodes can add a little."""
CLEAR_EVIDENCE = 0.2
"""Below this, other seeds find other communities. It is less for parts that cost under a nat to name."""
BENEFIT_OF_DOUBT = 3.0
"""In nats for the whole graph. A graph of a dozen edges can prove nothing, and may still have two halves."""
LEAST_REPAID = 0.9
"""Parts that save this share of their naming are weak communities. In random graphs they save up to 0.85."""
LEAST_NAMING = 0.3
"""Parts that cost less to name are one part and some crumbs, and the share that they repay is noise."""
CLOSE_CALL = 20.0
"""In nats for the whole graph. The nine groups of Les Misérables fall about 13 short of being kept."""
MODULARITY_LEAD = 0.02
"""What wins such a call. Fragments of planted groups that come as close lead by under 0.01, if at all."""
WORTH_KEEPING = 0.1
"""The evidence that the map equation's parts must add to coarser ones, for each nat of detail. Fragments of
planted groups add none, and the small communities of real graphs 0.2 or more."""
WORTH_DIVIDING = 0.3
"""What parts that are finer than the chosen ones must add, for each nat of detail. Nearly any real community
has pieces that add a little, so the bar is higher."""
LEAST_GAIN = 0.1
"""A smaller gain in evidence is no reason to replace parts. Below a nat, it is a share of the evidence."""
POLISHING_CYCLES = 4
"""Of moving the rows and merging again. Most graphs gain from only one or two."""
FAINT_PARTS = (256, 32, 16, 8, 4, 2)
"""The most parts in each try at faint groups. A try finds groups that are up to a few times fewer."""
ABSORBED_AT_ONCE = 0.5
"""Of the surplus parts, in each step of a cut. The rest can grow first. Smaller steps gain nothing."""
NEAR_COUNT = 1.1
"""A scale with up to this many times the communities that were asked for may be the one that is meant."""
NEAR_CHANNELS = 2
"""The same for the start of a fit, which should rather have unequal channels than divide a community."""
LEAST_LONE_GROUP = 0.25
"""Of a cut's mean size. A smaller component is not worth one of the communities that were asked for."""

# The start

LARGEST_START = 0.9
"""A member of a clique would start at 1, where its non-edges are impossible."""
MOST_CHANNELS_FOR_A_COMMUNITY = 4
"""With a larger K, the fit has no lean sweeps: they would only empty most of the channels."""
LEAST_SEEDED_VALUE = 0.1
"""A seeded channel starts faint, since many of a node's neighbours are not in one community."""
SEEDED_VALUE_BY_DENSITY = 2
"""In a dense graph the background explains so much that faint channels would be pruned at once."""
MOST_SEEDED_VALUE = 0.9
"""At 1, a single non-edge between two members would be impossible."""
START_BACKGROUND = 0.7
"""At 1 the background alone would expect all of a node's edges. At this it expects about half of them."""
EXTRA_DEGREE = 0.1
"""Added to each degree, so that even a node without edges starts with some background."""
LARGEST_START_BACKGROUND = 0.9
"""A hub's would otherwise exceed 1, and be no probability."""
MOST_AVERAGED_NEIGHBOURS = 256
"""A new node starts from the mean of at most this many rows, so that a hub needs no more memory."""
WARM_START_FLOOR = 1e-8
"""em and bkn never move a 0, so without this they could not explain a new edge between strangers."""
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

SMOOTHING_SWEEPS = 3
"""Given K, a fit is for links, and each smoothing sweep carries a channel one edge further."""
BRIEF_SMOOTHING = 1
"""With a channel for each community, further smoothing sweeps cost more than the whole fit."""

# The update of `fast`. An entry's `a` is its expected number of connections.

CUT = 0.2
"""While fitting, an entry leaves its row if its `a` is at most this, which keeps the rows sparse."""
SMOOTH_CUT = 1e-3
"""The same while smoothing, where faint entries are wanted."""
SMOOTHING = 0.2
"""The most that smoothing adds to an entry's `a`. It ranks missing links better, and costs likelihood."""
BACKGROUND_PRIOR = 0.05
"""Times the root of the degree, this is added to the background's `a`, so that no pair becomes impossible."""
LARGEST_ENTRY = 0.9999
"""In float32, 1 - p would lose most of its digits for an entry any closer to 1."""
LEAST_D = 1e-3
LEAST_BACKGROUND_D = 1e-6
"""D is a channel's size among a node's non-neighbours, which rounding can bring to 0 or below in a clique."""
MORE_THAN_TWO_EDGES = 2.2
RIVAL_FRACTION = 0.4
"""A lesser channel is a membership if it has more connections than two stray edges would give, and this
fraction of those through the node's best channel."""
LEAST_ENTRANTS = 2
NEIGHBOURS_FOR_AN_ENTRANT = 32
"""The channels that a row may take up in one search. Entrants are valued as if each came alone, so several
would all claim the same few edges."""
MOST_CANDIDATES = 2**16
"""With very many channels, a hub weighs up only this many, so that its table has a fixed size."""
CARRIED_CANDIDATES = 8
"""Channels outside a sparse row whose sums are carried from panel to panel. Few enter a row in one sweep."""
HUB_EDGES = 2**20
"""A row with more edges than a usual block is a hub, and is added up in pieces by several threads."""
PIECE_EDGES = 2**17
"""The smallest hub then has eight pieces. Another size would round a hub's sums differently."""

# Restarts

LEAST_DUPLICATE_COSINE = 0.55
"""Two even channels of one size, with half of their members in common, score 0.5 and so stay apart."""
LOTTERIES = 6
"""Two channels with the same winner in half of all lotteries are then missed about once in 64 times."""
LEAST_UNEXPLAINED = 3
"""A channel seeded on fewer edges than this would only learn them by heart."""

# The dense methods

LEAST_ENTRY = 1e-10
"""Smaller entries of em, and of any start, become 0, as in the paper."""

# The default stopping rules

TOL = 1e-4
"""The paper's rule for the largest change of an entry."""
RTOL = 5e-4
"""For `fast`. Some entry is always entering or leaving a sparse row, so the largest change stays large long
after the likelihood has levelled off."""
MOST_SPARSE_SWEEPS = 500
MOST_DENSE_SWEEPS = 10_000
"""Only a guard: `fast` usually needs tens of sweeps, and em thousands."""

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

WITHHELD_SHARE = 0.1
"""Of a drawn node's edges: enough to learn from, and few enough that the rest still looks like the whole."""
DRAWN_ENDS = 400_000
"""Nodes are drawn until their degrees add up to about this. More withheld edges teach almost nothing more."""
MOST_EDGES_OF_A_FRESH_TRIAL = 2_000_000
"""Up to here a trial has its own search, so that it has never seen the withheld edges. That doubles the
time of a fit, so on a larger graph it goes on from the model's p."""
FRESH_TRIAL_SWEEPS = 5
"""Of a trial that starts from its own communities. By then two searches have found most of the overlaps."""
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

# Updates. A change is the number of edges that came or went, as a share of all.

LOOSENING_CHANGE = 1 / 3
"""A node with this much may belong elsewhere now, perhaps in a new community, so it starts alone."""
BREAKING_CHANGE = 0.1
"""A community with this much is broken up and found again, which is how it can split."""
MOST_CHANGE_WITHOUT_SEARCH = 0.5
"""Since the last full search. Beyond this another scale may suit the graph, and revising saves little."""
MOST_CHANGE_WITHOUT_TRAINING = 0.1
"""A ranker learns on a graph that lacks as many edges, so it is no further off than when it was new."""
UPDATE_SEARCHES = (1,)
UPDATE_SETTLING = 0
"""Most rows are settled already, so one search for new channels will do, and `--rtol` applies at once."""
LEAST_INHERITED = 0.25
"""Of the larger of two communities, which must be in both for one to go on as the other."""
GROWTH = 1.1
"""A community grew if it has this many times its members. Less comes and goes between two fits."""

# Describing communities

FALSE_DISCOVERY_RATE = 0.05
"""Of the labels named as enriched, at most about this share are there by chance. It is the custom."""

# Warnings that em has stalled

STALLED_IMBALANCE = 0.05
"""A fit that is further than this from a fixed point has not converged, however small its steps."""
STALLED_EDGE_EXCESS = 3
"""A converged fit expects about as many edges as there are, and not this many times more."""

# The ranker's description of a pair. A stored ranker was trained on these, so they belong to the run format.

HUB_DEGREE = 4096
"""No path of three edges runs through a node with more neighbours. Such paths say little, and following
them would make the time grow with the square of the hub's degree."""
RANKER_ROW_ENTRIES = 32
"""The ranker reads this many of a row's largest entries. The rest add almost nothing to a pair's rate."""
LEADERS = 16
"""The members of a community that stand for it: on shortlists, and in finding the communities beside it."""
NEAR_COMMUNITIES = 8
"""Kept for each community. They give some evidence on pairs that are more than three edges apart."""

# The shortlist

LEAST_LISTED = 24
"""Each of three walks lists twice as many targets as are wanted, and at least this many."""
GUIDES_PER_LISTED = 5
"""The nodes from which a walk takes its third step, for each target that it lists."""
LISTED_FOR_A_POPULAR = 5
"""One node of the highest degree joins the list for so many that a walk lists: weak walks miss them."""
ACTIVE_FOR_A_LISTED = 1.5
"""With times, the nodes that were most active of late take the popular ones' place, and more are listed."""
LISTED_FOR_A_LEADER = 2.5
"""The same for a leader of the source's main community. Its second community gives half as many."""
MOST_SCORED_WHOLE = 1024
"""With no more targets than this, scoring them all takes about as long as a few walks."""

# Training the ranker

MOST_TRAINING_NODES = 9000
"""Each costs a shortlist. Beyond this, nodes with no withheld edge are thinned first."""
IDLE_NODE_SHARE = 0.25
"""When thinning, the chance that a node with no withheld edge stays, beside one that has some."""
SECOND_SIDE_SHARE = 0.2
"""The same for a node of the second side, which asks only with `--reverse`."""
LISTED_NON_EDGES = 110_000
"""Drawn from the training nodes' shortlists, in all. They teach the order at the top of a list."""
RANDOM_NON_EDGES = 40_000
"""Drawn from all pairs. They teach the probabilities of pairs that no shortlist holds."""
MOST_EDGES_A_NODE = 16
"""A hub's withheld edges are sampled down to about this many, since they are alike."""
FEWEST_TRAINING_EDGES = 1000
"""A tiny graph has too few withheld edges, so known ones, scored as if hidden, make up this number."""
TRAINING_PASSES = 30
"""Over the examples. Twice as many raise recall by at most a hundredth of itself."""
TRAINING_BATCH = 256
LEARNING_RATE = 0.012
WEIGHT_PRIOR = 5.0
"""The precision of a normal prior on each weight. It matters only for graphs with few edges."""
FLOOR_QUANTILE = 0.05
"""Of a feature's positive values. It is added before the logarithm, so that 0 lies just below the rest."""
LEAST_SPREAD = 0.3
"""Of a feature's logarithm. One that hardly varies in training is not blown up to unit variance."""

# Similar nodes

NEIGHBOURS_IN_SIMILARITY = 0.75
"""The weight of the cosine of two nodes' neighbours. That of their rows of p has the rest."""
