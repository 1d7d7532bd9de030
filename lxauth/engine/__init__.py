"""Tuples, and the engines that evaluate them."""
