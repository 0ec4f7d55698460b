"""An inverter's hardware: DC link, bridge, filter, line and sensors.

Together they are a Norton source, which adds no node. They are traced like a control law, and run
on vector lanes. `stages.py` joins the parts, and `lanes.py` compiles them. Factors that change only
at a switching stand first in each product, so that they are computed only then.
"""
