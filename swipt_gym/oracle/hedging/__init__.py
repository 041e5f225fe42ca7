"""The best single allocation for a set of possible channels, by column generation.

Each subcarrier's mean rate is sampled in a table. A linear programme over the tables' concave
envelopes, the *master*, gives powers and prices. *Pricing* then bounds each subcarrier's surplus
over all its powers, which proves a bound, and adds the best powers to the tables.

docs/solvers.md has the whole algorithm, and a table of the symbols that these files use.
"""
