# %% [markdown]
# # Closed networks and the product form
#
# A few taxis circulate between two ranks. What is the chance that a passenger finds one waiting?
#
# You know one way to answer: write down the Markov chain and solve it. That works for four taxis,
# and is hopeless for a city's fleet. This chapter shows the way round, on which the whole paper
# rests. For a large family of networks the stationary distribution is a *product*, with one simple
# factor for each queue. By the end you will be able to write that product down, check it against
# the chain, and recognise a network for which it is wrong.
#
# We use PASTA from [chapter A](00a_one_queue.py), and the traffic equations and local balance from
# [chapter B](00b_open_networks.py). Each is recalled where it is needed.

# %% tags=["parameters"]
small_population: int = 4  # taxis in the example; from 2 to 10, as we list every state
squared_variation: float = 4.0  # variance / mean² of the irregular time; at least 0.5
networks: int = 100  # random networks on which each claim is checked; at least 1
seed: int = 0  # draws those networks; at least 0
exercise_seed: int = 0  # varies the numbers in the exercises

# %%
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.optimize import brentq

from amodlib import plots
from amodlib.notebook import (
    check,
    compared,
    counted,
    exercise_rng,
    paced,
    record,
    say,
    show,
    table,
)
from amodlib.queueing import ClosedNetwork, Cox, ModelError, Queue, solve_markov_chain

# %% [markdown]
# ## Two ranks and a road
#
# A *queueing network* is a set of $N$ queues, and customers who move among them. It is *closed* if
# nobody enters or leaves, so that the population $m$ never changes. In our example the customers
# are the taxis, which takes a moment to get used to. A taxi queues at a rank, and its "service" is
# the wait, at the head of the line, for the next passenger. A passenger who finds no taxi is lost.
#
# - At rank A a passenger turns up every 4 minutes on average, and at rank B every 5. Only the
#   first taxi in line can leave, so a rank is a queue with a **single server**.
# - A trip on the road takes 6 minutes on average. Taxis do not wait for one another there, so the
#   road is a queue with a server for everyone: an **infinite-server** or **delay** queue.
# - After a trip, a taxi joins rank A with probability 0.6, and otherwise rank B.
#
# For now, all three times are exponential.


# %% tags=["hide-input"] slide="Two ranks and a road"
def node(ax: object, at: tuple, text: str, shape: str = "o", size: int = 44) -> None:
    ax.plot(*at, shape, ms=size, mfc="white", color=plots.PASSENGER, mew=1.5)
    ax.text(*at, text, ha="center", va="center")


def arrow(ax: object, start: tuple, end: tuple, text: str, at: tuple) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": "->"})
    ax.text(*at, text, ha="center", va="center")


fig, ax = plots.figure(size=(6, 1.9))
node(ax, (0, 0), "Rank A\n4 min", "s", 52)
node(ax, (1, 0), "Road\n6 min", "D", 52)
node(ax, (2, 0), "Rank B\n5 min", "s", 52)
for start, end, height, chance in [
    (0.2, 0.78, 0.2, "1"),
    (0.78, 0.2, -0.2, "0.6"),
    (1.8, 1.22, 0.2, "1"),
    (1.22, 1.8, -0.2, "0.4"),
]:
    arrow(ax, (start, height), (end, height), chance, ((start + end) / 2, 2 * height))
ax.set(xlim=(-0.3, 2.3), ylim=(-0.8, 0.8))
ax.set_axis_off()
show(
    fig,
    caption="The taxis never leave. Each queue shows its mean service time, and each "
    "arrow its probability. Single servers are squares and delay queues are diamonds.",
    alt="Rank A, a road and rank B in a row. Both ranks lead to the road; the road "
    "leads to rank A with probability 0.6 and to rank B with probability 0.4.",
)

# %% [markdown]
# Three things describe such a network. The *routing probability* $p_{ij}$ is the chance of going
# from queue $i$ to queue $j$. The *service rate* $\mu_i$ is one over the mean service time. The
# *speed* $c_i(n)$ is the number of servers at work when $n$ customers are present: 1 at a rank that
# has a taxi, and $n$ on the road. (The paper calls it the capacity function.)

# %%
names = ["rank A", "road", "rank B"]
minutes = np.array([4.0, 6.0, 5.0])
routing = np.array([[0, 1, 0], [0.6, 0, 0.4], [0, 1, 0]])


def speed(i: int, n: int) -> int:
    return n if names[i] == "road" else min(n, 1)


# %% [markdown]
# ## The hard way
#
# Let $x_i$ be the number of taxis at queue $i$. Exponential times have no memory, so the vector
# $x = (x_1, \dots, x_N)$ is a Markov chain. It jumps when one taxi moves from some queue $i$ to
# some queue $j$. If that makes the state $x'$, the rate of the jump is
#
# $$q(x, x') = \mu_i \, c_i(x_i) \, p_{ij}. \tag{1.1}$$
#
# Start with two taxis, and write a state as three digits: 110 has one taxi at rank A, one on the
# road and none at rank B. There are six states. By the hour, the service rates are 15 at rank A, 10
# on the road and 12 at rank B. So 110 jumps to 020 at the rate 15, and 020 jumps back at the rate
# $10 \times 2 \times 0.6 = 12$.


# %%
def shares_of(total: int) -> list[tuple]:
    """List the states: the ways to share `total` taxis among the three queues."""
    every = itertools.product(range(total + 1), repeat=3)
    return [x for x in every if sum(x) == total]


def taxi_moves(x: tuple) -> Iterator[tuple]:
    """Yield each state that x can jump to, with the rate (1.1), by the hour."""
    for i, j in np.argwhere(routing):
        if x[i] > 0:
            after = tuple(n - (at == i) + (at == j) for at, n in enumerate(x))
            yield after, 60 / minutes[i] * speed(i, x[i]) * routing[i, j]


# %% tags=["hide-input"] slide="Two taxis: six states"
fig, ax = plots.figure(size=(6, 3.6))
place = {x: np.array([x[2] - x[0], x[1]]) for x in shares_of(2)}
for x, here in place.items():
    node(ax, here, "".join(map(str, x)), size=36)
    for after, rate in taxi_moves(x):
        step = place[after] - here
        left = np.array([-step[1], step[0]])
        start, end = (here + part * step + 0.04 * left for part in (0.2, 0.8))
        arrow(ax, start, end, f"{rate:g}", here + step / 2 + 0.14 * left)
ax.set(xlim=(-2.4, 2.4), ylim=(-0.35, 2.35), aspect="equal")
ax.set_axis_off()
show(
    fig,
    caption="The chain of two taxis. The digits count the taxis at rank A, on the road "
    "and at rank B. Each arrow carries its rate, by the hour.",
    alt="Six states in a triangle: 020 at the top, 110 and 011 below it, and 200, 101 "
    "and 002 at the bottom. Arrows lead up at the rates 15 and 12, when a passenger "
    "takes a taxi, and down at the rates 12, 8, 6 and 4, when a trip ends.",
)

# %% [markdown]
# In the long run the chain leaves each state as often as it enters it. It spends the share $P(x)$
# of its time in $x$, and so makes the jump to $x'$ at the rate $P(x)\, q(x, x')$, which we call a
# *flow*. Flow out equals flow in: these are the **global balance** equations,
#
# $$P(x) \sum_{x'} q(x, x') = \sum_{x'} P(x')\, q(x', x). \tag{1.2}$$
#
# Read them off the picture, one for each state.
#
# | State | Flow out | Flow in |
# |---|---|---|
# | 200 | $15\,P(200)$ | $6\,P(110)$ |
# | 110 | $(15 + 6 + 4)\,P(110)$ | $15\,P(200) + 12\,P(101) + 12\,P(020)$ |
# | 101 | $(15 + 12)\,P(101)$ | $4\,P(110) + 6\,P(011)$ |
# | 020 | $(12 + 8)\,P(020)$ | $15\,P(110) + 12\,P(011)$ |
# | 011 | $(12 + 6 + 4)\,P(011)$ | $15\,P(101) + 12\,P(002) + 8\,P(020)$ |
# | 002 | $12\,P(002)$ | $4\,P(011)$ |
#
# Every flow appears once in each column, so any one equation follows from the other five. In its
# place we ask that the probabilities sum to 1. The code does the same for any chain: it finds the
# states by following the jumps, and solves the linear equations.

# %% [markdown] tags=["slide"]
# ### Global balance
#
# Each state is left as often as it is entered.
#
# $$P(x) \sum_{x'} q(x, x') = \sum_{x'} P(x')\, q(x', x)$$
#
# For the state 101:
#
# $$27\,P(101) = 4\,P(110) + 6\,P(011)$$


# %%
def stationary(start: tuple, moves: Callable) -> dict[tuple, float]:
    states, number, jumps = [start], {start: 0}, []
    for x in states:  # the list grows as new states turn up
        for after, rate in moves(x):
            if after not in number:
                number[after] = len(states)
                states.append(after)
            jumps.append((number[x], number[after], rate))
    equations = np.zeros((len(states), len(states)))  # each row: flow in - flow out
    for source, target, rate in jumps:
        equations[target, source] += rate
        equations[source, source] -= rate
    equations[0] = 1  # in place of the first: the probabilities sum to 1
    solved = np.linalg.solve(equations, np.eye(1, len(states))[0])
    return dict(zip(states, solved, strict=True))


m = small_population
by_chain = stationary((m, 0, 0), taxi_moves)
waiting_at_a = sum(chance for x, chance in by_chain.items() if x[0] > 0)

# %% tags=["hide-input"] slide="The chain is too large"
assert len(by_chain) == math.comb(m + 2, m)
city_states = math.comb(2_400 + 1_055 - 1, 2_400)
say(rf"""
With {m} taxis there are {len(by_chain)} states, and rank A has a taxi
{waiting_at_a:.1%} of the time. The paper's Manhattan, with 2,400 vehicles and 1,055
queues, has about $10^{{{math.log10(city_states):.0f}}}$ states. We need a better idea.
""")

# %% [markdown]
# To count the states, draw one as a row of $m$ taxis with $N - 1$ fences between the queues. Any
# $m$ of the $m + N - 1$ places may hold the taxis, so the number of states is
#
# $$\binom{m + N - 1}{m}. \tag{1.3}$$
#
# And is the share of *time* with a taxi the answer to our question, which was about *passengers*?
# In this network, yes. Exponential gaps make the passengers a Poisson process, and Poisson arrivals
# see time averages: that is PASTA, (A.8). We call either share the rank's *availability*. The end
# of the chapter tries passengers who are not Poisson.
#
# ## The easy way
#
# Forget the queueing, and follow one taxi. The queues that it visits form a small Markov chain of
# their own, with the transition probabilities $p_{ij}$. Let $\pi_i$ say how often it visits queue
# $i$. Each visit comes from some queue $j$, which gives the **traffic equations**:
#
# $$\pi_i = \sum_j \pi_j \, p_{ji}. \tag{1.4}$$
#
# In an open network, the arrivals from outside fixed the size of the solution (B.3). Here there are
# none, and any multiple of a solution is another. If every queue can be reached from every other,
# that is the only freedom, so $\pi_i$ is called the *relative throughput*. We scale it to sum to
# 1; the paper sets its first entry to 1. Visits times the length of a service gives the
# *relative utilisation*, or for short the **load**,
#
# $$\gamma_i = \pi_i / \mu_i. \tag{1.5}$$
#
# In our network (1.4) says that $\pi_{\mathrm A} = 0.6\, \pi_{\text{road}}$ and
# $\pi_{\mathrm B} = 0.4\, \pi_{\text{road}}$. The three sum to $2 \pi_{\text{road}} = 1$, so:
#
# | Queue | Visits $\pi_i$ | Minutes $1 / \mu_i$ | Load $\gamma_i$ |
# |---|--:|--:|--:|
# | Rank A | 0.3 | 4 | 1.2 |
# | Road | 0.5 | 6 | 3 |
# | Rank B | 0.2 | 5 | 1 |

# %% [markdown]
# In chapter A, a load above 1 made a single server unstable. Here it cannot, since no line can grow
# beyond $m$. Only the ratios of the loads matter, so we may measure the times in any unit.

# %% [markdown] tags=["slide"]
# ### Follow one taxi
#
# Its visits solve the traffic equations. Visits times service time is the load.
#
# $$\pi_i = \sum_j \pi_j \, p_{ji}, \qquad \gamma_i = \pi_i / \mu_i$$
#
# Rank A has the load 1.2, the road 3, and rank B 1.

# %% [markdown] tags=["theorem"]
# **Theorem (Product form; Gordon and Newell).** Take a closed network with exponential service
# times, in which every queue can be reached from every other. Give queue $i$ the *factor*
#
# $$F_i(n) = \frac{\gamma_i^{\,n}}{c_i(1)\, c_i(2) \cdots c_i(n)}, \tag{1.6}$$
#
# with $F_i(0) = 1$, and let $F(x) = F_1(x_1) \cdots F_N(x_N)$. Then the stationary probability of
# the state $x$ is
#
# $$P(x) = \frac{F(x)}{G(m)}, \tag{1.7}$$
#
# where the *normalising constant* $G(m)$ is the sum of $F(x)$ over all states with $m$ customers.

# %% [markdown] tags=["slide"]
# ### The product form
#
# $$P(x) = \frac{1}{G(m)} \prod_i F_i(x_i)$$
#
# The factor $F_i(n)$ is $\gamma_i^n$ at a single server, and $\gamma_i^n / n!$ at a delay queue.
# The constant $G(m)$ makes the probabilities sum to 1.

# %% [markdown]
# The factor is $\gamma_i^n$ at a single server and $\gamma_i^n / n!$ at a delay queue. For two
# taxis the whole calculation fits in a table.
#
# | State | Rank A | Road | Rank B | $F(x)$ | $P(x)$ |
# |---|--:|--:|--:|--:|--:|
# | 200 | $1.2^2$ | 1 | 1 | 1.44 | 0.098 |
# | 110 | 1.2 | 3 | 1 | 3.6 | 0.244 |
# | 101 | 1.2 | 1 | 1 | 1.2 | 0.081 |
# | 020 | 1 | $3^2 / 2$ | 1 | 4.5 | 0.305 |
# | 011 | 1 | 3 | 1 | 3 | 0.204 |
# | 002 | 1 | 1 | $1^2$ | 1 | 0.068 |
# | Sum | | | | $G(2) = 14.74$ | 1 |
#
# Rank A has a taxi in the first three states, which is $6.24 / 14.74 = 42.3\%$ of the time. Try the
# column $F(x)$ in the balance equations. For the state 110, the flow out is $25 \times 3.6 = 90$,
# and the flow in is $21.6 + 14.4 + 54 = 90$. (We may leave out $G$, which divides both sides.)
#
# Had we doubled $\pi$, every $F(x)$ would be $2^m$ times as large, and so would $G(m)$. The scale
# changes no probability. Now the same in code.

# %%
pi = np.array([0.3, 0.5, 0.2])
assert np.allclose(pi @ routing, pi)
gamma = pi * minutes


def factor(i: int, n: int) -> float:
    return gamma[i] ** n / math.prod(speed(i, present) for present in range(1, n + 1))


def product(x: tuple) -> float:
    return math.prod(factor(i, n) for i, n in enumerate(x))


constant = [sum(map(product, shares_of(fleet))) for fleet in range(m + 1)]
by_product = {x: product(x) / constant[m] for x in by_chain}
assert np.isclose(constant[2], 14.74)
assert all(math.isclose(by_product[x], by_chain[x], rel_tol=1e-8) for x in by_chain)

# %% tags=["hide-input"] slide="The product agrees with the chain"
both = pd.DataFrame(list(by_chain), columns=names)
both["$F(x)$"] = list(map(product, by_chain))
both["By the product"] = list(by_product.values())
both["By the chain"] = list(by_chain.values())
likeliest = both.nlargest(5, "By the chain").reset_index(drop=True)
table(likeliest, ["d", "d", "d", ".4f", ".6f", ".6f"], math=True)
say(f"""
Those are the five likeliest states of {m} taxis, for which
$G({m}) = {constant[m]:.4f}$. The assertion has checked the rest. We solved three
equations in place of {len(by_chain)}, and got the same answer.
""")

# %% [markdown]
# ### Why it works
#
# Look again at the state 110. Its equation, $90 = 90$, splits into two that each hold alone.
#
# | Queue | Out of 110, by a departure from it | Into 110, by an arrival at it |
# |---|---|---|
# | Rank A | $15\,F(110) = 54$ | $12\,F(020) = 54$ |
# | Road | $10\,F(110) = 36$ | $15\,F(200) + 12\,F(101) = 36$ |
#
# This is **local balance**, and it holds for every state and every queue.

# %% [markdown] tags=["slide"]
# ### Why: local balance
#
# For each queue, the flow out of a state by a *departure from it* equals the flow in by an *arrival
# at it*.
#
# With the product put in, that is the queue's traffic equation.

# %% [markdown] tags=["proof"]
# **Proof.** Fix a state $x$, and a queue $i$ that is not empty in it. Let $y$ be $x$ with one
# customer taken from $i$, and write $y + e_j$ for $y$ with one added at $j$. So $x = y + e_i$.
#
# *Step 1: one more customer.* By (1.6), adding a customer at $j$ multiplies the product by
# $\gamma_j / c_j(y_j + 1)$. Queue $j$ then works at the rate $\mu_j c_j(y_j + 1)$. The speeds
# cancel, and $\gamma_j \mu_j = \pi_j$, so the flow out of that state through queue $j$ is
#
# $$F(y + e_j)\, \mu_j\, c_j(y_j + 1) = F(y)\, \pi_j. \tag{1.8}$$
#
# *Step 2: out.* With $j = i$, the flow out of $x$ by a departure from $i$ is $F(y)\, \pi_i$.
#
# *Step 3: in.* An arrival at $i$ leads to $x$ from the states $y + e_j$, one for each $j$. The
# share $p_{ji}$ of the flow (1.8) goes to $i$. So the flow in is $F(y) \sum_j \pi_j p_{ji}$, which
# is $F(y)\, \pi_i$ by the traffic equations (1.4).
#
# *Step 4: add up.* Every jump out of $x$ is a departure from a queue that is not empty in $x$, and
# every jump in is an arrival at one. So the sum over those $i$ is global balance (1.2). The chain
# can get from any state to any other, by moving one customer at a time, so it has no other
# stationary distribution.

# %% [markdown]
# The library does both calculations. `solve_markov_chain` builds the chain as we did, and
# `solve` uses the product form.

# %% slide="In the library"
rank_a, road, rank_b = Queue("rank A", 4), Queue.delay("road", 6), Queue("rank B", 5)
taxis = ClosedNetwork([rank_a, road, rank_b], routing=routing)

assert np.isclose(solve_markov_chain(taxis, m).availability("rank A"), waiting_at_a)
assert np.isclose(taxis.solve(m).availability("rank A", m), waiting_at_a)

# %% [markdown]
# ## Times that are not exponential
#
# A city needs two things that our example lacks. The first is trip times that are not exponential.
# We measure how irregular a time is by its *squared variation* $\mathrm{cv}^2$, the variance over
# the squared mean. That is 0 for a fixed time and 1 for an exponential one.
#
# The trick is to build the time out of exponential *phases*, one after another, and to let the
# service end after any phase with some probability. This is a **Cox distribution**. If the state
# also records each service's phase, we still have a Markov chain. Here are two with a mean of 4
# minutes.
#
# - Four phases of mean 1, none skipped. Their variances add up to 4, so $\mathrm{cv}^2 = 1/4$.
# - A phase of mean 2, followed one time in eight by a phase of mean 16. The mean is $2 + 16/8 = 4$.
#   An exponential time's mean square is twice its squared mean. So the first phase has the variance
#   $2^2$, and what follows it has $2 \times 16^2 / 8 - (16/8)^2 = 60$. They add up, and
#   $\mathrm{cv}^2 = 64/16 = 4$.
#
# With enough phases, a Cox distribution comes as close as you like to any distribution of positive
# times. `Cox.fit` finds one with a given mean and squared variation.

# %%
assert Cox.fit(4, 0.25) == Cox(rates=[1, 1, 1, 1], continuation=[1, 1, 1])
assert Cox.fit(4, 4) == Cox(rates=[1 / 2, 1 / 16], continuation=[1 / 8])

# %% tags=["hide-input"] slide="Cox times: exponential phases in a row"
fig, (left, right) = plots.figure(columns=2)
node(left, (1, 1), "Mean\n2 min", size=50)
node(left, (2.6, 1), "Mean\n16 min", size=50)
arrow(left, (0, 1), (0.62, 1), "Start", (0.28, 1.12))
arrow(left, (1.38, 1), (2.22, 1), "1/8", (1.8, 1.12))
for at, chance in [(1, "7/8"), (2.6, "1")]:
    arrow(left, (at, 0.72), (at, 0.15), chance, (at + 0.2, 0.45))
    left.text(at, 0.05, "Done", ha="center", va="center")
left.set(xlim=(-0.1, 3.2), ylim=(-0.3, 1.6), title=r"The phases for $\mathrm{cv}^2=4$")
left.set_axis_off()
times = np.linspace(0, 16, 81)
for variation, style in [(0.25, "--"), (1, ":"), (4, "-")]:
    cox = Cox.fit(4, variation)
    onward = np.diag(np.multiply(cox.rates[:-1], cox.continuation), 1)
    longer = [expm(t * (onward - np.diag(cox.rates)))[0].sum() for t in times]
    right.plot(times, longer, style, label=rf"$\mathrm{{cv}}^2 = {variation:g}$")
right.set(xlabel="Time (minutes)", ylabel="Chance of taking longer", ylim=(0, 1.02))
right.legend()
show(
    fig,
    caption="Exponential phases make times of very different shapes. All three on the "
    "right have a mean of 4 minutes, and the dotted one is exponential.",
    alt="Left: a phase of mean 2 minutes, after which service ends with probability "
    "7/8 or goes on to a phase of mean 16. Right: the chance of taking longer than a "
    "given time. The regular time's curve drops steeply near the mean; the irregular "
    "one drops soonest but has the longest tail.",
)

# %% [markdown]
# ## Classes
#
# The second thing that a city needs is memory. Where a vehicle turns next depends on where its
# passenger is going, which $p_{ij}$ cannot express. So give each customer one of $K$ **classes**,
# such as "bound for B", which may change at every move. A customer of class $k'$ who leaves queue
# $j$ joins queue $i$ as class $k$ with probability $p_{j,k';i,k}$.
#
# Follow one customer, as before. Their small chain now moves among *pairs* of a queue and a class,
# and the traffic equations have one unknown for each pair that can occur:
#
# $$\pi_{i,k} = \sum_{k'} \sum_j \pi_{j,k'} \, p_{j,k';i,k}. \tag{1.9}$$
#
# The load of a pair is $\gamma_{i,k} = \pi_{i,k} / \mu_{i,k}$, where $\mu_{i,k}$ is the service
# rate of class $k$ at queue $i$. Its count is $x_{i,k}$, and $x_i$ is still the queue's total.
#
# In 1975 Baskett, Chandy, Muntz and Palacios showed that the product survives both changes, at four
# types of queue. Networks made of these bear their initials. Chapter B has the open case of their
# theorem, and this is the closed one.

# %% [markdown] tags=["theorem"]
# **Theorem (BCMP).** Let a customer be able to get from every pair of a queue and a class to every
# other, and let every queue be of one of these types.
#
# 1. *First come, first served* (FCFS), with exponential times of the same mean for all classes.
# 2. *Processor sharing*: everyone present is served at once, at an equal share of the speed.
# 3. *Infinite server*: everyone present is served at once, at full speed.
# 4. *Last come, first served*: an arrival interrupts the service, which later resumes.
#
# At types 2 to 4, each class may have any Cox distribution. Then the network has a stationary
# distribution in which the probability of the counts $x_{i,k}$ is proportional to
#
# $$\prod_i \frac{x_i!}{c_i(1) \cdots c_i(x_i)}
# \prod_k \frac{\gamma_{i,k}^{\,x_{i,k}}}{x_{i,k}!}. \tag{1.10}$$
#
# It has no other if the chain can get from every state to every other. One queue of type 2 or 3,
# where customers can overtake, is enough for that.

# %% [markdown] tags=["slide"]
# ### BCMP: four types of queue
#
# 1. First come, first served, with one exponential time
# 2. Processor sharing
# 3. Infinite server
# 4. Last come, first served
#
# Types 2 to 4 allow any Cox time for each class.

# %% [markdown] tags=["slide"]
# ### Only the means matter
#
# If a customer can reach every pair of a queue and a class,
#
# $$P(x) \propto \prod_i \frac{x_i!}{c_i(1) \cdots c_i(x_i)}
# \prod_k \frac{\gamma_{i,k}^{\,x_{i,k}}}{x_{i,k}!}$$

# %% [markdown]
# To read (1.10), take a single server with two classes, of loads 2 and 3, and two customers there.
# Its factor is $2^2 = 4$ if both are of the first class, and $3^2 = 9$ if both are of the second.
# With one of each it is $2! \times 2 \times 3 = 12$: the factorials count the orders in which they
# can stand. The total is $25 = (2 + 3)^2$. So if we ignore the classes, we are back at (1.6), with
# the load $\gamma_i = \sum_k \gamma_{i,k}$.
#
# The first hypothesis matters. Let the classes be two firms, with one taxi each that never changes
# hands. Formula (1.10) would give some probability to both taxis being the first firm's, which
# cannot happen. The [next chapter](02_computing_metrics.py) deals with such networks.
#
# Now look at what is missing from the formula. Nothing about a service time appears but its mean,
# and the type of the queue matters only through its speed. This is called *insensitivity*. It is
# why the paper can model a road without knowing how trip times are distributed.
#
# The proof extends ours, with a local balance for each class and phase. We test the claim instead,
# on random networks of three queues, two classes and three customers. The types are random, and the
# times are Cox wherever the theorem allows. The chain keeps track of every customer's class, phase
# and place in line, and knows nothing of the theorem. We compare its probability for each vector of
# counts $x_{i,k}$ with (1.10).

# %% tags=["hide-input"]
queue_of = np.array([0, 0, 1, 1, 2])  # five pairs: two classes at the first two queues


def class_moves(kinds: list, times: list, routes: np.ndarray, x: tuple) -> Iterator:
    """Yield the jumps from x, which lists everyone's (pair, phase), oldest first."""

    def tidy(*customers: tuple) -> tuple:  # order matters only within a line
        def rank(customer: tuple) -> tuple:
            i = queue_of[customer[0]]
            return i, () if kinds[i] in ("fcfs", "lcfs") else customer

        return tuple(sorted(customers, key=rank))

    for at, (pair, phase) in enumerate(x):
        line = [n for n, other in enumerate(x) if queue_of[other[0]] == queue_of[pair]]
        share = {"fcfs": at == line[0], "lcfs": at == line[-1], "delay": 1}
        rate = times[pair].rates[phase] * share.get(kinds[queue_of[pair]], 1 / len(line))
        onward = [*times[pair].continuation, 0][phase]
        if rate * onward:
            yield tidy(*x[:at], (pair, phase + 1), *x[at + 1 :]), rate * onward
        for then, chance in enumerate(routes[pair] if rate else []):
            yield tidy(*x[:at], *x[at + 1 :], (then, 0)), rate * (1 - onward) * chance


def bcmp_error(kinds: list, times: list, routes: np.ndarray) -> tuple[float, int]:
    """Return the largest relative error of (1.10), and the number of states in the chain."""
    chain, by_counts = (
        stationary(((4, 0),) * 3, partial(class_moves, kinds, times, routes)),
        Counter(),
    )
    for x, chance in chain.items():
        by_counts[tuple(sorted(pair for pair, _ in x))] += chance
    visits = stationary(0, lambda pair: enumerate(routes[pair]))
    loads = np.array([visits[pair] * time.mean for pair, time in enumerate(times)])
    formula = []
    for pairs in by_counts:
        totals = Counter(queue_of[list(pairs)]).items()
        orders = math.prod(math.factorial(n) for i, n in totals if kinds[i] != "delay")
        alike = math.prod(map(math.factorial, Counter(pairs).values()))
        formula.append(orders * loads[list(pairs)].prod() / alike)
    return np.abs(formula / np.sum(formula) / list(by_counts.values()) - 1).max(), len(chain)


rng, chain_states = np.random.default_rng(seed), 0
for _ in paced(range(networks), "Checking networks", seconds=0.02 * networks):
    kinds = rng.choice(["fcfs", "sharing", "delay", "lcfs"], 3).tolist()
    common = [Cox.fit(mean, 1) for mean in rng.uniform(1, 5, 3)]
    times = [
        common[i] if kinds[i] == "fcfs" else Cox.fit(*rng.uniform([1, 0.5], 5)) for i in queue_of
    ]
    worst, chain_size = bcmp_error(kinds, times, rng.dirichlet(np.full(5, 2), 5))
    assert worst < 1e-8
    chain_states += chain_size

unequal = [Cox.fit(mean, 1) for mean in (1, 5, 2, 2, 3)]
broken, _ = bcmp_error(["fcfs", "fcfs", "delay"], unequal, np.roll(np.eye(5), 1, 1) / 2 + 0.1)
assert broken > 0.01
say(f"""
On {counted(networks, "network")}, the probability of every vector of counts agrees to eight digits.
That took solving for {chain_states:,} states in all. The test can fail: give the two classes mean
times of 1 and 5 at an FCFS queue, which the theorem forbids, and (1.10) is out by as much as
{broken:.0%}.
""")

# %% [markdown]
# ## Breaking it
#
# The theorem has one awkward condition: at an FCFS queue the time must be exponential. Is that
# needed, or only convenient for the proof? There are two ways to make rank A irregular, and they
# are not the same.
#
# ### An irregular service
#
# First, let a taxi that reaches the head of the line wait there for a Cox time, still of 4 minutes
# on average. Think of a porter who goes to fetch a passenger only when a taxi is ready. While the
# rank is empty, the porter's clock is stopped. We ask the library for the product form.


# %%
def with_porter(variation: float, discipline: str = "fcfs") -> ClosedNetwork:
    irregular = Queue("rank A", Cox.fit(4, variation), discipline)
    return ClosedNetwork([irregular, road, rank_b], routing=routing)


try:
    with_porter(4).solve(m)
except ModelError as error:
    say(f"> {error}")
else:
    raise AssertionError("The library should have refused.")

# %% [markdown]
# It refuses. The chain can still be solved, so we can see how wrong the product would have been.
# For comparison we also run rank A under the two other *disciplines*, or rules of service, that
# have one server, although no taxi rank works that way.

# %% tags=["hide-input"] slide="First come, first served feels the shape"
disciplines = {
    "fcfs": "First come, first served",
    "processor_sharing": "Processor sharing",
    "lcfs": "Last come, first served",
}
grid = 2.0 ** np.arange(-1, 5)
variations = np.union1d(grid, [squared_variation])
busy = pd.DataFrame(index=variations, columns=list(disciplines), dtype=float)
for variation, discipline in itertools.product(variations, disciplines):
    chain = solve_markov_chain(with_porter(variation, discipline), m)
    busy.loc[variation, discipline] = chain.availability("rank A")

gaps = (busy.loc[grid] - waiting_at_a).round(9)
assert (gaps[["processor_sharing", "lcfs"]] == 0).all(axis=None)
assert (np.sign(gaps["fcfs"]) == np.sign(1 - grid)).all()


def against_variation(curves: pd.DataFrame, xlabel: str, ylabel: str) -> object:
    fig, ax = plots.figure()
    ax.axhline(100 * waiting_at_a, color="0.4", linewidth=1, label="Product form")
    for label, style in zip(curves, ["o-", "s--", "x"], strict=False):
        ax.plot(100 * curves[label], style, markerfacecolor="none", label=label)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=f"Squared variation of {xlabel} at rank A", ylabel=ylabel)
    ax.legend()
    return fig


curves = busy.rename(columns=disciplines)
show(
    against_variation(curves, "the service time", "Time that rank A has a taxi (%)"),
    caption="Only the first-come-first-served queue feels the shape of its service time.",
    alt="The share of time that rank A has a taxi, against the variability of its "
    "service time. Processor sharing and last come, first served lie on the level line "
    "of the product form. First come, first served slopes down and crosses it at 1.",
)

# %% tags=["hide-input"]
bunched = solve_markov_chain(with_porter(16), m).distribution("rank A")[m]
assert bunched > by_chain[m, 0, 0]
say(f"""
Two disciplines sit on the product form's {waiting_at_a:.1%} at every point. Under them
an arrival starts its service at once, so nobody is stuck behind a slow customer. Under
FCFS, one long service holds up everybody behind it, and the taxis bunch. At a squared
variation of 16 the whole fleet stands at rank A {bunched:.1%} of the time, where the
product form says {by_chain[m, 0, 0]:.1%}.
""")

# %% [markdown]
# ### Irregular passengers
#
# Real passengers have no porter. They come whether or not there is a taxi, so their clock never
# stops. Let the gaps between them be independent Cox times, which makes a *renewal process*. With
# exponential gaps it makes no difference whether the clock stops, since it has no memory. Now it
# does. The state needs the phase of the current gap, even when the rank is empty.


# %%
def renewal_moves(gap: Cox, state: tuple) -> Iterator[tuple]:
    x, phase = state
    for after, rate in taxi_moves(x):
        if after[0] >= x[0]:  # all but a departure from rank A is as before
            yield (after, phase), rate
    rate, onward = 60 * gap.rates[phase], [*gap.continuation, 0][phase]
    if onward:
        yield (x, phase + 1), rate * onward
    taken = min(x[0], 1)  # a passenger comes, and takes a taxi if there is one
    yield ((x[0] - taken, x[1] + taken, x[2]), 0), rate * (1 - onward)


# %% [markdown]
# There are now two questions. For the share of *time* with a taxi, add up the probabilities of the
# states that have one. For the share of *passengers* who find a taxi, first weight each state by
# the rate at which passengers arrive in it.


# %%
def time_and_passengers(variation: float) -> tuple[float, float]:
    gap = Cox.fit(4, variation)
    chain = stationary(((m, 0, 0), 0), partial(renewal_moves, gap))
    ending = np.multiply(gap.rates, 1 - np.array([*gap.continuation, 0]))
    has_taxi = [x[0] > 0 for x, _ in chain]
    time = list(chain.values())
    arrivals = [chance * ending[phase] for (_, phase), chance in chain.items()]
    return np.average(has_taxi, weights=time), np.average(has_taxi, weights=arrivals)


assert np.allclose(time_and_passengers(1), waiting_at_a)  # PASTA

# %% tags=["hide-input"] slide="Without Poisson arrivals, no PASTA"
labels = ["Time with a taxi", "Passengers served"]
renewal = pd.DataFrame(map(time_and_passengers, variations), variations, labels)
apart = (renewal[labels[0]] - renewal[labels[1]])[grid].round(9)
assert (np.sign(apart) == np.sign(grid - 1)).all()
show(
    against_variation(renewal, "the gaps between passengers", "Share at rank A (%)"),
    caption="Passengers see the time average where their gaps are exponential. Those "
    "who come in bursts see worse.",
    alt="Two curves against the variability of the gaps between passengers. They cross "
    "on the product form's line at a squared variation of 1. To its right, the share "
    "of passengers served lies below the share of time with a taxi.",
)

# %% tags=["hide-input"] slide="Three models of one rank"
with_taxi, served = renewal.loc[squared_variation]
porter = busy.loc[squared_variation, "fcfs"]
three = pd.DataFrame(
    [[waiting_at_a, waiting_at_a], [porter, None], [with_taxi, served]],
    ["Poisson passengers", "A porter, with Cox times", "Passengers, with Cox gaps"],
    labels,
)
table(three.rename_axis("Rank A"), ".1%")
lesson = compared(
    with_taxi,
    served,
    ".1%",
    more="the rank has a taxi {a} of the time, yet only {b} of its passengers find "
    "one. The taxis stand there through the long gaps, when nobody is looking, and "
    "a burst of passengers empties the rank.",
    less="the rank has a taxi {a} of the time, yet {b} of its passengers find one. "
    "Regular passengers seldom come just after the one who took the last taxi.",
    same="the two shares are both {a}, to the digits shown. Raise `squared_variation` "
    "to part them.",
)
say(f"""
The table is for a squared variation of {squared_variation:g}. A porter fetches no
passenger without a taxi, so that row has no share served. In the last row {lesson}
""")
record(
    availability=waiting_at_a,
    normalising_constant=constant[m],
    states=len(by_chain),
    cox_service_time_with_taxi=porter,
    renewal_time_with_taxi=with_taxi,
    renewal_passengers_served=served,
    renewal_by_variation=renewal.rename_axis("squared_variation").set_axis(
        ["time_with_taxi", "passengers_served"], axis=1
    ),
)

# %% [markdown]
# So Poisson passengers do two jobs. They give the rank its product form, and they make the share of
# time with a taxi equal the share of passengers served. The paper calls its ranks *stations*. They
# are FCFS queues with one server, and its roads are infinite-server queues. Its trip times may have
# any distribution, but its passengers must be Poisson.
#
# ## What to remember
#
# - The traffic equations (1.4) give the relative throughputs $\pi_i$, and with them the loads
#   $\gamma_i = \pi_i / \mu_i$.
# - In a BCMP network the probability of a state is a product of one factor for each queue:
#   $\gamma_i^n$ at a single server, and $\gamma_i^n / n!$ at a delay queue.
# - Only mean service times matter, but an FCFS queue must be exponential and treat all classes
#   alike.
# - The share of time with a taxi equals the share of passengers served, if they are Poisson.
#   Otherwise it need not.
# - The constant $G(m)$ is still a sum over every state. The
#   [next chapter](02_computing_metrics.py) finds it without listing them.
#
# ## Exercises

# %% [markdown] tags=["slide"]
# ### What to remember
#
# - Traffic equations give the loads.
# - A state's probability is a product, with one factor for each queue.
# - Trip times may have any shape. Passengers must be Poisson.
# - $G(m)$ is still a sum over every state.

# %% [markdown] tags=["exercise", "easy"]
# **Equal loads.** Change the chance that a taxi joins rank A after a trip, so that both ranks have
# the same load when their passengers come at the intervals below. Store the chance in `to_a`.

# %% tags=["given"]
gap_a, gap_b = exercise_rng(exercise_seed, 1).uniform([2, 5], [4, 9]).round(1)
say(f"Passengers come every {gap_a} minutes at rank A, and every {gap_b} at rank B.")

# %% [markdown] tags=["solution"]
# If the chance is $p$, the ranks are visited in the ratio $p : 1 - p$. The loads are equal when
# $p / \mu_{\mathrm A} = (1 - p) / \mu_{\mathrm B}$, so
# $p = \mu_{\mathrm A} / (\mu_{\mathrm A} + \mu_{\mathrm B})$: send taxis in proportion to the
# passengers. Rebalancing a fleet is this idea on a large scale.

# %% tags=["solution"]
to_a = (1 / gap_a) / (1 / gap_a + 1 / gap_b)


# %% tags=["check"]
def load_gap(p: float) -> float:
    ranks = [Queue("rank A", gap_a), road, Queue("rank B", gap_b)]
    rerouted = ClosedNetwork(ranks, routing=[[0, 1, 0], [p, 0, 1 - p], [0, 1, 0]])
    return rerouted.relative_utilisation @ [1, 0, -1]


check(to_a, brentq(load_gap, 0.01, 0.99), rel=1e-3)

# %% [markdown] tags=["exercise", "medium"]
# **Two bays.** Rank A gets a second bay with its own stream of passengers, so that two taxis can
# be served at once, each in the time below. With three taxis, find the probability that all are at
# rank A. Use the product form, and store it in `all_at_a`.

# %% tags=["given"]
bay_minutes = round(exercise_rng(exercise_seed, 2).uniform(5, 12), 1)
say(f"Each bay serves a taxi in {bay_minutes} minutes on average. The rest is as before.")

# %% [markdown] tags=["solution"]
# The routing is unchanged, and so is $\pi$. Rank A's speeds are now 1, 2, 2, so by (1.6) its
# factors are $1$, $\gamma$, $\gamma^2/2$ and $\gamma^3/4$.

# %% tags=["solution"]
at_a = (pi[0] * bay_minutes) ** np.arange(4) / [1, 1, 2, 4]
products = [at_a[a] * factor(1, r) * factor(2, b) for a, r, b in shares_of(3)]
all_at_a = at_a[3] / sum(products)

# %% tags=["check"]
bays = [Queue("rank A", bay_minutes, servers=2), road, rank_b]
two_bays = solve_markov_chain(ClosedNetwork(bays, routing=routing), 3)
check(all_at_a, two_bays.distribution("rank A")[3], rel=1e-4)

# %% [markdown] tags=["exercise", "hard"]
# **What an arriving taxi sees.** Take the chapter's network with the number of taxis below. Each
# time a taxi joins rank B, note how many are there already. Find the long-run mean of that number,
# and store it in `seen`. Do taxis see the time average?

# %% tags=["given"]
fleet = int(exercise_rng(exercise_seed, 3).integers(3, 15))
say(f"There are {fleet} taxis.")

# %% [markdown] tags=["solution"]
# Weight each state by the rate at which it sends taxis to rank B, which is proportional to the
# number on the road. The result is the time average *with one taxi fewer*. Equation (1.8) shows
# why: the flow of customers who leave the others in state $y$ is proportional to $F(y)$, and $y$
# has $m - 1$ customers. This is the *arrival theorem*, which the next chapter turns into an
# algorithm.

# %% tags=["solution"]
exact = solve_markov_chain(taxis, fleet)
seen = np.average(exact.counts[:, 2], weights=exact.probability * exact.counts[:, 1])

# %% tags=["check"]
check(seen, taxis.solve(fleet).mean("rank B", fleet - 1), rel=1e-4)

# %% [markdown] tags=["exercise", "easy", "pencil"]
# **A ring of ranks.** Three single servers stand in a ring: a taxi goes from the first to the
# second, to the third, and back to the first. They serve 6, 3 and 2 taxis an hour. For two taxis,
# draw the state diagram, and find the probability of every state from the product form. Check
# global balance at the state 110. Is the flow from 110 to 020 matched by a flow back?

# %% [markdown] tags=["solution"]
# Each state has one arrow out for each queue that is not empty, at that queue's rate: 200 to 110,
# 110 to 020 and 101, 020 to 011, 101 to 011 and 200, 011 to 002 and 110, and 002 to 101.
#
# The queues are visited equally. With $\pi_i = 6$ the loads are 1, 2 and 3. The products for 200,
# 020, 002, 110, 101 and 011 are 1, 4, 9, 2, 3 and 6. Divide them by $G(2) = 25$.
#
# The flow out of 110 is $(6 + 3) \times 2/25 = 18/25$. The flow in is $6 \times 1/25$ from 200 and
# $2 \times 6/25$ from 011, which is also $18/25$. No arrow leads from 020 to 110. So local balance
# does not need the flows between each *pair* of states to match.

# %% [markdown] tags=["marking"]
# One point each for the diagram, the six probabilities, both sides of the balance equation, and
# seeing that there is no flow back. Any scale of $\pi$ is right.

# %% [markdown] tags=["exercise", "medium", "pencil"]
# **One rank and one road.** Passengers reach a single rank at the rate $\lambda$. Each trip takes
# the mean time $T$, and ends back at the rank. With $m$ taxis, show that the share of passengers
# who are lost is
#
# $$\frac{(\lambda T)^m / m!}{\sum_{n=0}^m (\lambda T)^n / n!}.$$
#
# Say where you use PASTA. Does the result need exponential trip times?

# %% [markdown] tags=["solution"]
# The two queues are visited equally, so take $\pi_i = \lambda$. The rank's load is then 1, and the
# road's is $\lambda T$. The state with $n$ taxis on the road has the product
# $1^{m-n} (\lambda T)^n / n!$, and $G(m)$ is the sum of these. The rank is empty when $n = m$,
# which gives the formula as a share of time. PASTA makes it the share of passengers. The road is of
# type 3, so any Cox time with the mean $T$ gives the same. This is Erlang B,
# $E_{\mathrm B}(m, \lambda T)$, with the taxis as its servers.

# %% [markdown] tags=["marking"]
# One point each for the loads, the products and their sum, the step from time to passengers, and
# insensitivity with its reason (the road is an infinite-server queue).

# %% [markdown] tags=["exercise", "medium", "plot"]
# **Where to send the taxis.** In the chapter's network with six taxis, vary the chance of joining
# rank A after a trip from 0.05 to 0.95. Plot each rank's availability, and the share of all
# passengers who are served. Where do the ranks' curves cross, and why there? Is that also the best
# choice for the passengers as a whole?

# %% tags=["solution"]
chances, found = np.linspace(0.05, 0.95, 91), []
for p in chances:
    sent = ClosedNetwork(taxis.queues, routing=[[0, 1, 0], [p, 0, 1 - p], [0, 1, 0]])
    found.append(sent.solve(6).availability(["rank A", "rank B"], 6))
overall = np.average(found, axis=1, weights=[15, 12])
fig, ax = plots.figure()
ax.plot(chances, found, "--", label=["Rank A", "Rank B"])
ax.plot(chances, overall, label="All passengers")
ax.set(xlabel="Chance of joining rank A", ylabel="Share served")
ax.legend()
show(
    fig,
    caption="Each rank gains at the other's expense.",
    alt="Rank A's curve rises and rank B's falls. The overall share peaks near the "
    "point where they cross.",
)
say(f"""
The curves cross where the loads are equal, at $15 / 27 = 0.56$. The overall share peaks
at a chance of {chances[overall.argmax()]:.2f}. So equal service and most service are
close, but they are different aims: a taxi waits less at rank A, which has more passengers.
""")

# %% [markdown] tags=["marking"]
# One point each for the two ranks' curves, an overall share weighted by the passenger rates, the
# crossing explained by equal loads, and seeing that the peak lies a little towards the busier rank.
