"""All that is known of earlier releases' files. Each step gives what today's code would save.

`models` has the table of the tracker's earlier models, `constants` and `beliefs` carry those
over, and `headers` mends the descriptions around them.
"""
