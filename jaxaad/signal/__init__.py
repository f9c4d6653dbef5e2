"""Arrays in, arrays out. Time is the first axis.

`scipy.signal` and `scipy.stats` take most of a second to import, and EEG that is already at the working rate needs
neither. So the modules here say `import scipy`, which loads a subpackage when it is first used.
"""
