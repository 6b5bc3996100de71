module.exports = async (job) => {
  await job.updateProgress(50);
  return 2 * job.data.number;
};
