"""How to read the counts that `sql/stored_counts.sql` keeps. They are exact in every snapshot."""

COUNTS = """
    select * from (
        select at, workflow, deployed_as, subject, runs from outlast.run_counts where grain = $1
        union all
        select at, c.workflow, v.workflow collate "C", subject, change
        from outlast.run_count_changes c join outlast.versions v on v.key = c.version
    ) counts
    where ($2::text[] is null or workflow = any($2)) and ($3::text[] is null or deployed_as = any($3))
"""
"""The counts at grain $1, with the changes that have yet to be added to them. $2 and $3 may be null."""
