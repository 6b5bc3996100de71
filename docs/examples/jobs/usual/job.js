export default async function count(job) {
  await job.updateProgress(50);
  return job.data.text.split(' ').length;
}
