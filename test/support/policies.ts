import diMigrate from '../../plugins/di-migrate/index.js';
import diPlain from '../../plugins/di-plain/index.js';
import dino from '../../plugins/dino/index.js';

export const PLUGINS = { dino, 'di-plain': diPlain, 'di-migrate': diMigrate };
