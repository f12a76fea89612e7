"""A whole site, played from a seed.

`scenario` chooses what happens, `devices` and `server` play it through the real links, spools, ingest, worker and
outbox, and `rules` holds the product to what `truth` knows. Everything runs on one thread, on the clocks of `clocks`,
so a seed always plays the same way.
"""
