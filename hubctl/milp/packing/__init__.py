"""Solve a problem in which many on/off schedules add up at one junction. `rounds` is the way in.

| word | meaning | in a home |
|---|---|---|
| schedule | integer columns with rows of their own | a device's switching |
| chain | a state that schedules push along | a temperature |
| guest | a schedule that pushes another's chain | the stove, in the house |
| junction | where all loads add up | the meter |
| ceiling | a column with a cost, above what the junction takes | the billed peak |
| limit, cap | a bound on what it takes; the lower of that and the ceiling aimed at | |
| store | what can be filled and drained there | the batteries |
| worth | the price put on a unit of the store's level | |
| softness | the cost that makes a solution e times less likely | |
| line | a partial solution in the beam | a plan up to some step |
| hope | what one schedule of a line is expected to cost from there on | |
"""
