/**
 * npm's `prepare` step: builds the package.
 *
 * `npm install --global git+URL` needs more. npm clones the repository to a temporary folder and runs `npm install`
 * there, to fetch the build tools. But that inner npm inherits `--global`. So it fetches nothing, and instead installs
 * the clone itself, as a link. The outer npm then runs this script again, packs the clone, deletes it, and unpacks the
 * package through a link that now leads nowhere. This script fetches the tools itself, and takes the link away.
 *
 * The outer npm must not unpack dependencies meanwhile, or they would vanish with the link. It unpacks a package that
 * has `bundleDependencies` before anything else, which is why package.json bundles one small library.
 */
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const { env } = process;
const isGlobal = env.npm_config_global === 'true' || env.npm_config_location === 'global';
const isInnerInstall = env._PACOTE_NO_PREPARE_ !== undefined;
const isPackingClone = !isInnerInstall && /[\\/]git-clone[^\\/]*$/.test(process.cwd());

function npm(...words) {
  const local = { ...env, npm_config_global: 'false', npm_config_location: 'project' };
  const { status } = spawnSync('npm', words, { stdio: 'inherit', env: local });
  if (status !== 0) process.exit(status ?? 1);
}

function removeLinkToClone() {
  const { name, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
  const installed = join(env.npm_config_global_prefix, 'lib', 'node_modules', name);
  const isLink = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || !existsSync(installed) || realpathSync(installed) !== realpathSync('.')) return;
  rmSync(installed);
  mkdirSync(installed);
  for (const command of Object.keys(bin))
    rmSync(join(env.npm_config_global_prefix, 'bin', command), { force: true });
}

if (isGlobal && isPackingClone) removeLinkToClone();
if (!(isGlobal && isInnerInstall)) {
  if (!existsSync('node_modules')) npm('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
  npm('run', 'build');
}
