run_dir: null
