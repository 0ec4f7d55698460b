"""The balanced twin, which is linearised in place of a microgrid with unbalance or ripple."""
