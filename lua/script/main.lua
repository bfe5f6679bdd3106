-- The DBA's commands. They are listed at the top of the script.
local fiber, log = require('fiber'), require('log')
local guards = require('spacecheck.script.guard')
local preflight = require('spacecheck.script.preflight')
local progress = require('spacecheck.script.progress')
local run = require('spacecheck.script.run')
local session = require('spacecheck.script.session')

local WORDS = {'start', 'status', 'rate', 'hold', 'release', 'stop', 'undo', 'guard', 'application-stopped',
    'reads-both-forms', 'triggers-may-fire', 'without-replicas', 'rebalancer-stopped'}

local function parse(...)
    local given, told = {...}, {}
    for i, word in ipairs(given) do
        for _, known in ipairs(WORDS) do
            if word == known then told[word] = word ~= 'rate' or tonumber(given[i + 1]) or -1 end
        end
        if not told[word] and given[i - 1] ~= 'rate' then
            session.fail('"%s" is none of: %s', word, table.concat(WORDS, ', '))
        end
    end
    if told.rate and told.rate < 0 then session.fail("give 'rate' a number of rows a second, or 0 for no limit") end
    return told
end

local function status()
    local record, state = progress.load(), 'not begun; dofile(SCRIPT) runs it'
    if session.record then
        state = 'running. ' .. (session.doing or '')
    elseif record then
        state = progress.are_jobs_done(record) and 'every step is taken, but the servers have not agreed; run it again'
            or 'halfway, and not running here'
        state = progress.is_done(record) and 'done' or state
    end
    local guarded = table.concat(guards.tidy(), ', ')
    local is_held = session.is_held or session.is_held == nil and record and record.is_held
    return state
        .. (is_held and state ~= 'done' and '. Set to hold before the narrowing' or '')
        .. (guarded ~= '' and '. Guarding ' .. guarded or state ~= 'done' and '. No guard here' or '')
        .. (session.rate and ('. At most %s rows a second'):format(session.rate) or '')
        .. (not session.record and session.result and '. The last run said: ' .. session.result or '')
end

local function require_primary()
    if box.info.ro then session.fail('this instance is read-only; run this on the primary') end
end

-- The hold is a part of the record, so that a new leader keeps it.
local function set_hold(is_held)
    require_primary()
    session.is_held = is_held
    if session.record then return progress.save() end
    session.record = progress.load()
    if session.record then session.finally(progress.save, function() session.record = nil end) end
end

-- In a fiber of its own, which goes on if the console is closed.
local function start(work, told)
    require_primary()
    if debug.getregistry().spacecheck_is_running then session.fail('a script is running on this server already') end
    debug.getregistry().spacecheck_is_running = true
    local record = progress.load()
    if record then session.is_held = record.is_held end
    session.record, session.told, session.interruption, session.doing = record or progress.new(), told, nil, nil
    local ended = fiber.channel(1)
    fiber.new(function()
        local ok, result = pcall(work)
        session.record, session.result = nil, session.without_prefix(result)
        debug.getregistry().spacecheck_is_running = nil
        log[ok and 'info' or 'error']('spacecheck: %s', session.result)
        ended:put(ok)
    end):name('spacecheck')
    return ended
end

local function obey(told)
    if told.rate then session.rate = told.rate > 0 and told.rate or nil end
    if told.hold or told.release then set_hold(told.hold or false) end
    guards.tidy()
    if told.guard then return run.guard() end
    if told.undo and box.info.ro and not progress.load() then
        guards.remove_all()
        return 'no guard is left here. This instance is read-only, and has seen no change to undo'
    end
    if told.stop then
        session.interruption = 'stopped on request'
        while session.record do fiber.sleep(0.01) end
    end
    local only_sets = (told.rate or told.hold) and not told.start or told.release and session.record
    if told.status or told.stop or only_sets then return status() end
    local ended = start(told.undo and run.undo or run.forward, told)
    if told.start then return "started. See loadfile(SCRIPT)('status'), or the log" end
    if not ended:get() then session.fail('%s', session.result) end
    return session.result
end

if type(box.cfg) == 'function' then session.fail('run this with dofile() in the console of the running primary') end
preflight.check_replica_set()
return 'spacecheck: ' .. obey(parse(...))
