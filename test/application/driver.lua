-- Runs a script through a live application, with kills and a change of leader, and prints the record and the rows.
-- Replica set `a` has two members. With vshard there is a set `b` too, and buckets move between the two all the time.
local fiber, fio, json, net_box = require('fiber'), require('fio'), require('json'), require('net.box')
local clients = require('clients')
local run = json.decode(arg[1])
math.randomseed(run.seed)
local ffi = require('ffi')
pcall(ffi.cdef, 'int getpid(void);')
pcall(ffi.cdef, 'int kill(int, int);')

local NAMES = pcall(require, 'vshard.consts') and {'a1', 'a2', 'b1'} or {'a1', 'a2'}
local connections, spaces, leader, faults, events = {}, {}, 'a1', clients.faults, {}
local pids, stop_clients = {}, nil
-- The release of the application that is deployed, as storage.lua describes it, and what the script is told.
local release, words = {}, {}

local function await(what, test)
    local deadline = fiber.clock() + 60
    repeat
        local ok, result = pcall(test)
        if ok and result then return result end
        if fiber.clock() > deadline then error(('gave up waiting for %s: %s'):format(what, result), 0) end
        fiber.sleep(0.02)
    until false
end

local function call(name, procedure, ...) return connections[name]:call('app.' .. procedure, {...}, {timeout = 60}) end
local function eval(name, code, ...) return connections[name]:eval(code, {...}, {timeout = 60}) end

local function is_alive(name)
    local file = io.open(('/proc/%d/stat'):format(pids[name]))
    local stat = file and file:read('*a')
    if file then file:close() end
    return stat ~= nil and not stat:find('%) Z ')
end

local function kill(name)
    if is_alive(name) then ffi.C.kill(pids[name], 9) end
    await('the kill', function() return not is_alive(name) end)
end

local function leaders() return {leader, NAMES[3]} end

local function launch(name)
    local storage = fio.pathjoin(fio.dirname(arg[0]), 'storage.lua')
    os.execute(("'%s' '%s' '%s' %s %d >>'%s/%s.out' 2>&1 &"):format(run.server, storage, run.home, name, ffi.C.getpid(), run.home, name))
    local uri = ('app:x@unix/:%s/%s.sock'):format(run.home, name)
    connections[name] = connections[name] or net_box.connect(uri, {reconnect_after = 0.02, wait_connected = false})
    pids[name] = await(name, function() return eval(name, 'return box.info.pid') end)
end

local function await_replica()
    local other = leader == 'a1' and 'a2' or 'a1'
    await('the replica', function()
        local id, lsn = eval(leader, 'return box.info.id, box.info.lsn')
        return (eval(other, 'return box.info.vclock[...]', id) or 0) >= lsn
    end)
end

local function set_busy(name, is_busy)
    for fault in pairs(call(name, 'set_busy', is_busy, name == 'b1' and 0 or clients.FIXED)) do faults[name .. ': ' .. fault] = true end
end

local function deploy(changes)
    for name, value in pairs(changes) do release[name] = value end
    for _, name in ipairs(NAMES) do call(name, 'deploy', release) end
end

local function start_application()
    for _, name in ipairs(NAMES) do call(name, 'start_up') end
    for _, name in ipairs(NAMES) do set_busy(name, true) end
    stop_clients = clients.start(function() return connections[leader], spaces[leader] end)
end

local function stop_application()
    stop_clients()
    stop_clients = nil
    for _, name in ipairs(NAMES) do set_busy(name, false) end
    for _, name in ipairs(leaders()) do await('the buckets', function() return call(name, 'tidy_buckets') end) end
end

local function set_up()
    for _, name in ipairs(NAMES) do launch(name) end
    for _, name in ipairs(NAMES) do call(name, 'take_role', leader) end
    for _, name in ipairs(leaders()) do
        await('vshard', function() return #NAMES == 2 or eval(name, 'return box.space._bucket ~= nil') end)
        call(name, 'create', run.engine, run.kind == 'key' and 'string' or 'unsigned', run.priceType)
    end
    clients.numeric.id = run.kind ~= 'key'
    local rows = {}
    for id = 1, clients.FIXED do table.insert(rows, clients.row(id, 0, 1, 'fixed')) end
    for id = 1001, 1000 + clients.MOVING do table.insert(rows, clients.row(id, 0, 2 + id % 3, 'moving')) end
    -- For the purge.
    for id = 6001, 6005 do
        table.insert(rows, clients.row(id, 0))
        rows[#rows][10] = '20230101'
    end
    eval('a1', 'local rows = ... box.atomic(function() for _, row in ipairs(rows) do box.space.accounts:insert(row) end end)', rows)
    -- A client has stored serial numbers as 64 bits. Two of them repeat another row's.
    for id = 1, run.kind == 'repair' and 102 or 0 do
        local row = id <= 100 and clients.row(id + 100, 0, 1, 'fixed') or clients.row(id + 5000, 0)
        row[8] = id <= 100 and row[8] or id - 50
        eval('a1', [[local mp, row = require('mp'), ... row[8] = mp.u64(row[8]) mp.replace(box.space.accounts, row)]], row)
    end
    await_replica()
    release.format = eval('a1', [[local fields = {}
        for i, field in ipairs(box.space.accounts:format()) do fields[i] = ('{%q, %q}'):format(field.name, field.type) end
        return '{' .. table.concat(fields, ', ') .. '}']])
    for _, name in ipairs(NAMES) do
        eval(name, 'box.snapshot() app.load(...)', release)
        connections[name]:reload_schema()
        spaces[name] = connections[name].space.accounts
    end
end

-- Returns whether the application must be stopped, whether it must not declare its format, and what it declares afterwards.
local function plan()
    local needs_stop, forbids_format, format = false, false, release.format
    for _, name in ipairs(leaders()) do
        local command = ("%s '%s/%s' %s --lua '%s/scripts/%s/migrate.lua' --json"):format(run.command, run.home, name, run.change, run.home, name:sub(1, 1))
        os.execute(("%s >'%s/plan.json'"):format(command, run.home))
        local made = json.decode(assert(io.open(run.home .. '/plan.json')):read('*a'))
        assert(made.verdict == 'done', json.encode(made))
        for _, space in ipairs(made.spaces) do
            needs_stop = needs_stop or space.script.stopApplication ~= nil
            format = (space.script.declaration or {}).format or format
        end
        forbids_format = forbids_format or table.concat(made.notes):find('does not set the format') ~= nil
    end
    return needs_stop, forbids_format, format
end

-- As the manual says: the guard is set before the server takes writes.
local function restart(name)
    kill(name)
    fiber.sleep(0.1)
    launch(name)
    call(name, 'load', release)
    call(name, 'script', 'guard')
    call(name, 'take_role', leader)
    if stop_clients then call(name, 'start_up') end
    set_busy(name, stop_clients ~= nil)
end

local function status() return call(leader, 'script', 'status') end
local function is_over() return not status():find('spacecheck: running') end

local function told(...)
    local all = {...}
    for _, word in ipairs(words) do table.insert(all, word) end
    return unpack(all)
end

-- What an operator does about each refusal, before giving the script the word that it names.
local CURES = {
    ['triggers-may-fire'] = function() deploy({passes_over_replicated = true}) end,
    ['reads-both-forms'] = function() deploy({reads_both_forms = true}) end,
    ['application-stopped'] = function() stop_application() end,
}

-- Starts the script beside the application as it is, and changes only what the script asks for.
local function begin(needs_stop)
    local function has_begun() return eval(leader, "return box.space._schema:pairs():any(function(row) return row[2] == 'unfinished' end)") end
    repeat
        call(leader, 'script', told('start', 'rate', 3000, not needs_stop and 'hold' or 'start'))
        await('the first step', function() return is_over() or has_begun() end)
        local word = is_over() and status():match("%(SCRIPT%)%('([%a-]+)'%)")
        if CURES[word] then
            CURES[word]()
            table.insert(words, word)
        end
    until not CURES[word]
    if needs_stop and stop_clients then faults['it ran beside the application'] = true end
end

local function kill_at_a_step(word)
    call(leader, 'script', 'stop')
    call(leader, 'die_at', math.random(6))
    pcall(connections[leader].call, connections[leader], 'app.script', {told('start', word)}, {timeout = 1})
    await('the step', function()
        return not is_alive(leader) or not connections[leader]:call('app.script', {'status'}, {timeout = 0.2}):find('spacecheck: running')
    end)
    restart(leader)
    return 'killed at a step'
end

local EVENTS = {
    function()
        local name = NAMES[math.random(2)]
        set_busy(name, stop_clients ~= nil)
        restart(name)
        return name == leader and 'leader killed' or 'replica killed'
    end,
    kill_at_a_step,
    function()
        eval(leader, 'box.cfg({read_only = true})')
        await('the old leader', is_over)
        await_replica()
        local old = leader
        leader = leader == 'a1' and 'a2' or 'a1'
        for _, name in ipairs({old, leader, NAMES[3]}) do call(name, 'take_role', leader) end
        return 'leader changed'
    end,
}

local function migrate()
    local needs_stop, forbids_format, final_format = plan()
    if forbids_format then deploy({format = false}) end
    call('a2', 'script', 'guard')
    start_application()
    fiber.sleep(0.2)
    await('a bucket to move', function()
        return #NAMES == 2 or io.open(run.home .. '/a1.log'):read('*a'):find('a bucket has moved')
    end)
    begin(needs_stop)
    local word = needs_stop and 'start' or 'hold'
    local first = math.random(#EVENTS)
    for n = 1, #EVENTS do
        if not status():find('spacecheck: running') then call(leader, 'script', told('start', word, 'rate', 3000)) end
        fiber.sleep(math.random() * 0.7)
        table.insert(events, EVENTS[(first + n) % #EVENTS + 1](word))
    end
    await('the script', is_over)
    for _, name in ipairs(leaders()) do
        await('the script', function()
            call(name, 'script', told('start', word, 'rate', 0))
            await('the script', function() return not call(name, 'script', 'status'):find('spacecheck: running') end)
            local said = call(name, 'script', 'status')
            return said:find('said: held') or said:find('steps done') or error(said)
        end)
    end
    -- Half of the time the last step meets writes in the old form, which it then refuses.
    if run.seed % 2 == 0 then clients.numeric[run.field] = true end
    if not needs_stop then kill_at_a_step('release') end
    for _, name in ipairs(leaders()) do call(name, 'script', told('release')) end
    clients.numeric[run.field] = true
    deploy({format = final_format, reads_both_forms = true})
    if needs_stop then start_application() else call(leader, 'start_up') end
    fiber.sleep(0.3)
    stop_application()
    return needs_stop
end

local ok, problem = pcall(function()
    set_up()
    local needs_stop, servers, possible = migrate(), {}, {}
    eval(leader, "box.space.accounts:update(..., {{'=', 6, 777}})", clients.key(clients.FIXED))
    await_replica()
    for _, name in ipairs(NAMES) do
        servers[name] = call(name, 'describe')
        -- What waits in vinyl's memory and runs is put to the test too.
        eval(name, 'box.snapshot() for id = 0, 6 do box.space.accounts.index[id]:compact() end')
    end
    for id, balances in pairs(clients.possible) do
        possible[tostring(id)] = {}
        for balance in pairs(balances) do table.insert(possible[tostring(id)], balance) end
    end
    local said = {}
    for fault in pairs(faults) do table.insert(said, fault) end
    print(json.encode({needsStop = needs_stop, words = words, events = events, faults = said, servers = servers, possible = possible,
        increments = clients.increments, acknowledged = clients.acknowledged}))
end)
for _, name in ipairs(NAMES) do pcall(kill, name) end
if not ok then io.stderr:write(json.encode(events), ' ', tostring(problem), '\n') end
os.exit(ok and 0 or 1)
