"""Running work side by side. An answer never depends on who computed it, or on how many did.

A public call opens `working(n_jobs, executor, progress)` once. Code inside it needs no argument to find the workers:

- `share_out` maps a task that can be pickled, such as scoring a plan or solving a chunk of hours. It runs on threads,
  on processes where it is mostly Python (`processes.py`), or on the user's Dask cluster (`cluster.py`).
- `on_threads` maps a function that shares this process's memory, such as the OPFs of one plan.

Both are in `sharing.py`. Work that has been handed out is not handed out again, so the two can nest freely. Outside
`working`, everything runs in the calling thread. `deadline.py` calls work off at a time limit or after Ctrl-C.
"""
