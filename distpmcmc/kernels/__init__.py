"""Compiled code: vector math, random streams, resampling and the particle filters."""
