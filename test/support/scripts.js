// Writing a live script, and asking a real server what it did.
import { join } from 'node:path';
import { expect } from 'vitest';
import { alter, repair } from '../../dist/src/index.js';
import { scratch, server } from './server.js';

async function scriptOf(plan) {
  const lua = join(scratch(), 'script.lua');
  const { verdict, blockers } = await plan(lua);
  expect([verdict, blockers]).toEqual(['done', []]);
  return lua;
}

/** These two give the path of the script. */
export const altering = (dir, changes, options) => scriptOf((lua) => alter(dir, changes, { ...options, lua }));
export const repairing = (dir, options) => scriptOf((lua) => repair(dir, { ...options, lua }));

export const say = (value) => `io.stdout:write(require('json').encode(${value}))`;
export const ask = (dir, lua, value, config) => JSON.parse(server.run(dir, `${lua} ${say(value)}`, config));

/** Five rows, whose unique `n` is a number in a string. */
export const SESSIONS = `local s = box.schema.space.create('s', {format = {{'id', 'unsigned'}, {'n', 'string'}}})
  s:create_index('pk') s:create_index('n', {parts = {'n'}}) for i = 1, 5 do s:insert{i, tostring(i)} end box.snapshot()`;

/** A member of the replica set that is not running. */
export const REPLICA = `box.space._cluster:insert{2, require('uuid').str()}`;

export const casting = (dir) => altering(dir, ['s.n=unsigned'], { cast: true });

/** Lua for `said`, which runs the script with some words, and gives its result or its error. */
export const running = (script) =>
  `local s = box.space.s local function said(...) return (select(2, pcall(loadfile('${script}'), ...))) end`;
