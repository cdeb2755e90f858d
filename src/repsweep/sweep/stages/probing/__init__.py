"""What the methods that ask the model share: `refined` and `segments`. Each has three kinds of case.

1. A probe: in each round, a few scenarios are solved on the round's timeline and operated on the full series.
2. The end of a round: their results give the next round's timeline, or end the search.
3. Bounds: on the final timeline, each probe scenario's cost on the full series is bounded from both sides.
"""
