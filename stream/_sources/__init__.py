"""The things that bytes come from, behind one face. They are known by their attributes, so no library is imported.

`opening` picks the kind of `base.ByteSource`: one of `responses`, one of `clients/`, or a plain one.
"""
