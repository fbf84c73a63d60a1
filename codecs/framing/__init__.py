"""Splits bytes into frames. Internal.

A frame is the bytes of one JSON value. Framers push frames into a sink, many at a time, and keep to these rules:

- The frames and the faults do not depend on how the bytes were split into reads.
- Each byte is looked at a bounded number of times, and only an unfinished frame is kept between reads.
- A fault is raised only after the frames before it were delivered.
- No frame is delivered that is larger or nests deeper than the limits allow.
"""
