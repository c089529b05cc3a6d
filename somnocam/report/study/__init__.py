"""The report of a lab's study, which follows the AASM's list of the parameters to report.

`scoring` chooses the one scoring that leads, `tables` and `oxygen` count, `plots` draws, and `page`
gathers these for the template.
"""
