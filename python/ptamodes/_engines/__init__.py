"""The scripts that have tempo2 and PINT time one pulsar.

The command carries a copy of this folder, and runs it in any Python from 3.9 on. So nothing here imports the
rest of the package, and nothing is needed but NumPy and the timing program.
"""
