"""The time left to each of many units, given its own record.

``remaining`` checks the question, and words the notes and cautions. ``fleet`` holds the units in a
form that can be cut into chunks and sent to workers, and makes an outlook on each. ``quick``
answers for many units at once, where the model is plain enough.
"""
