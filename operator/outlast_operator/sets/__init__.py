"""WorkflowSets: the planner above the per-workflow ones, with its inputs and its actions. It does no I/O.

inspecting   one inspect job and one replay job for a deploy
members      a Workflow for each workflow of the code, and for each that still drains
pools        one Deployment for each source, sized by the sum of what its versions ask for
planner      puts those together, and says what status says
"""
