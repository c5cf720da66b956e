"""The power flow of one state in WIDTH snapshots at once, with any shapes, loops and tap controls.

It is the method of `meshes.py`, with a snapshot in each lane. All lanes walk the same links, so a
long period costs about a tenth of solving its snapshots one by one.
"""
