"""Minimising with some terms held at 0: what projected methods and polishing have in common.

Section numbers are those of Calamai and Conn, "A Second-Order Method for Solving the Continuous
Multifacility Location Problem".
"""
