"""The method `refined`, which lets the model choose its periods. It has three kinds of case.

1. `Probe`: in each round, a few scenarios are solved on the round's periods and operated on the full series.
2. `ConcludeRound`: their results choose the next round's periods, or end the search.
3. `Bounds`: on the final periods, each probe scenario's cost on the full series is bounded from both sides.
"""
