# Hydra's submitit launcher, with a task and a GPU for each of the trainer's devices.
defaults:
  - submitit_slurm

nodes: ${trainer.num_nodes}
tasks_per_node: ${lspnet.tasks:${trainer.devices}}
gpus_per_node: ${lspnet.gpus:${trainer.accelerator},${trainer.devices}}
cpus_per_task: 4
timeout_min: 240
max_num_timeout: 20  # requeues; each continues from the finished folds
setup: [export SLURM_KILL_BAD_EXIT=1]  # a rank that fails stops the others
