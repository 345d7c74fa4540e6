# What `dvc repro` uses unless SNAKEMAKE_PROFILE names another: all cores, and jobs that fit in memory together.
__use_yte__: true
__definitions__:
  - |
    def machine_memory_mb():
        """A container's limit counts, where it is lower."""
        from pathlib import Path

        import psutil

        files = [Path("/sys/fs/cgroup", name) for name in ("memory.max", "memory/memory.limit_in_bytes")]
        limits = [file.read_text().strip() for file in files if file.is_file()]
        return min([psutil.virtual_memory().total, *map(int, filter(str.isdigit, limits))]) // 10**6

cores: all
force-use-threads: true # a rule only waits for its job's process
resources:
  mem_mb: ?machine_memory_mb()
