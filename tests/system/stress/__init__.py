"""Many clients race on the same tables, and a model must explain all that they saw.

The test runs in rounds (`rounds`, `workload`). In each, clients (`client`, `network`) draw
operations (`writes`, `reads`, `commits`, `streams`, `upkeep`, `contents`) on pairs of tables
(`pair`), and record them as steps with the times of request and response (`history`). Then
`checker` looks for an order of the steps that fits those times and gives the same results on the
model (`table`, `mappers`). If there is none, `report` says where the search ended. Two more tables
have clients and checks of their own (`members`, `striped`).

The seed fixes what is drawn, but not how the clients interleave.
"""
