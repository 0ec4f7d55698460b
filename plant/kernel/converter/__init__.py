"""An inverter's hardware: DC link, bridge, filter, line and sensors.

Together they are a Norton source, which adds no node. `stepping.py` joins the parts.
"""
