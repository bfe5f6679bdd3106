-- Answers requests from standard input, one at a time. A request is a line of JSON, then its items if it has any.
local ffi, fiber, json = require('ffi'), require('fiber'), require('json')
local attempt = require('spacecheck.rehearsal.attempt')
local rows, sql = require('spacecheck.rehearsal.rows'), require('spacecheck.rehearsal.sql')
local lookups, streams = require('spacecheck.rehearsal.lookups'), require('spacecheck.rehearsal.streams')

local requests = {}
for _, module in ipairs({lookups, rows, sql, streams}) do
    for name, request in pairs(module) do requests[name] = request end
end

-- On Linux, die with the parent even if that is killed outright.
pcall(function() ffi.cdef('int prctl(int, unsigned long, unsigned long, unsigned long, unsigned long);') end)
pcall(function() ffi.C.prctl(1, 9, 0, 0, 0) end)
if fiber.set_max_slice then fiber.set_max_slice(1e9) end

function requests.hello() end

-- A file that configured the server could make it listen, or replicate from the real one.
function requests.preload(request)
    local cfg, folder = box.cfg, request.path:match('^(.*)/')
    package.path = ('%s/?.lua;%s/?/init.lua;%s'):format(folder, folder, package.path)
    box.cfg = function() error('it must not call box.cfg', 0) end
    dofile(request.path)
    box.cfg = cfg
end

function requests.start(request)
    attempt.watch()
    local options = request.options
    -- The feedback daemon would report to the vendor over the network.
    if box.internal.feedback_daemon then options.feedback_enabled = false end
    box.cfg(options)
end

-- The copy may be a replica's, or have no owner for its synchronous queue.
function requests.take_over()
    box.cfg({read_only = false})
    local synchro = box.info.synchro
    if not (synchro and synchro.queue and synchro.queue.owner and box.ctl.promote) then return end
    box.ctl.promote()
    box.ctl.wait_rw(10)
end

function requests.upgrade() box.schema.upgrade() end

function requests.snapshot() box.snapshot() end

function requests.run_script(request)
    assert(loadfile(request.path))('without-replicas', 'application-stopped', 'triggers-may-fire',
        'rebalancer-stopped')
end

-- Puts every row into the snapshot or one run, where no write has to be matched with its row any more.
function requests.settle(request)
    box.snapshot()
    for _, id in ipairs(request.vinyl) do
        local index = box.space[id].index[0]
        for own = 0, 127 do if box.space[id].index[own] then box.space[id].index[own]:compact() end end
        while index:stat().run_count > index:stat().range_count do fiber.sleep(0.05) end
    end
    while #request.vinyl > 0 and box.stat.vinyl().scheduler.tasks_inprogress > 0 do fiber.sleep(0.05) end
end

for line in io.stdin:lines() do
    local request, items = json.decode(line), {}
    for i, size in ipairs(request.sizes) do items[i] = io.stdin:read(size) end
    -- The server's clock stood still while it waited for this request, and a timeout would count from then.
    fiber.sleep(0)
    local answer, failure = attempt.run(requests[request.name], request, items)
    io.stdout:write('\n@spacecheck ', json.encode(answer or {done = true, failure = failure}), '\n')
    io.stdout:flush()
end
os.exit(0)
