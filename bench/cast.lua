-- Usage: tarantool cast.lua DIR [SCRIPT]
-- Casts codes.code on a copy of DIR, by the script or else by a plain loop of the same updates. Prints how long that
-- took, and the longest wait of another fiber.
local clock, fiber, fio = require('clock'), require('fiber'), require('fio')
local copy = fio.tempdir()
assert(fio.copytree(arg[1], copy))
box.cfg{memtx_dir = copy, wal_dir = copy, vinyl_dir = copy, memtx_memory = 2^30, log_level = 2}
local codes = box.space.codes
local count = codes:len()

local function declare(type) codes:format{{'id', 'unsigned'}, {'code', type}, {'note', 'string'}} end

local function plain_loop()
    declare('scalar')
    for first = 1, count, 500 do
        box.atomic(function()
            for id = first, math.min(first + 499, count) do codes:update(id, {{'=', 2, tonumber(codes:get(id)[2])}}) end
        end)
    end
    declare('unsigned')
    box.snapshot()
end

local longest_wait = 0
fiber.create(function()
    while true do
        local asleep_at = clock.monotonic()
        fiber.sleep(0.001)
        longest_wait = math.max(longest_wait, clock.monotonic() - asleep_at)
    end
end)

local began_at = clock.monotonic()
if arg[2] then dofile(arg[2]) else plain_loop() end
print(require('json').encode{seconds = clock.monotonic() - began_at, longestWait = longest_wait})
assert(codes:len() == count and codes:format()[2].type == 'unsigned' and codes:get(count)[2] == count)
fio.rmtree(copy)
os.exit(0)
