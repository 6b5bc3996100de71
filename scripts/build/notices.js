import { readdirSync, readFileSync } from 'node:fs';
import { bundledFiles } from './bundle.js';

/** The licence of every package that went into a bundle. */
export function licenceNotices() {
  const dirs = new Set(
    [...bundledFiles].flatMap(
      (file) => /(?:^|:)(.*node_modules\/(?:@[^/]+\/)?[^/]+)\//.exec(file.replace(/^\(disabled\):/, ''))?.[1] ?? [],
    ),
  );
  const sections = [...dirs].sort().map((dir) => {
    const { name, version, license, author } = JSON.parse(readFileSync(`${dir}/package.json`, 'utf8'));
    const texts = readdirSync(dir)
      .filter((file) => /^(licen[cs]e|notice|copying)/i.test(file))
      .map((file) => readFileSync(`${dir}/${file}`, 'utf8').trim());
    const body =
      texts.join('\n\n') ||
      `Licensed under ${license} by ${author?.name ?? author ?? 'its authors'}. The package ships no licence file.`;
    return `## ${name} ${version} (${license})\n\n${body}\n`;
  });
  return `# Third-party notices\n\nsafe-interp's bundles hold code of these packages.\n\n${sections.join('\n')}`;
}
