-- What is known of the migration in this process. Each command loads the script anew, so it is kept in Lua's
-- registry, which outlasts a hot reload as the globals do not.
local fiber, log = require('fiber'), require('log')
local plan = require('spacecheck.plan')

local registry, NAME = debug.getregistry(), 'spacecheck_session_' .. plan.id
if registry[NAME] then return registry[NAME] end

local session = {
    guards = {},       -- by space id; see guard.lua
    told = {},         -- the words that this run was given, such as `without-replicas`
    record = nil,      -- while it runs, its progress
    doing = nil,       -- while it runs, a line for `status`
    rate = nil,        -- rows a second
    is_held = nil,
    is_guard_asked = nil, -- by the command `guard`, so that a failed run does not take it away
    interruption = nil, -- why it must stop after the batch at hand
}
registry[NAME] = session

function session.fail(format, ...) error('spacecheck: ' .. format:format(...), 0) end

function session.without_prefix(problem) return (tostring(problem):gsub('^spacecheck: ', '')) end

function session.say(format, ...)
    session.doing = format:format(...)
    log.info('spacecheck: %s', session.doing)
end

-- Every wait goes through this, so that `stop` ends it.
function session.sleep(seconds)
    local deadline = fiber.clock() + seconds
    repeat
        fiber.sleep(math.max(0, math.min(deadline - fiber.clock(), 0.1)))
        if session.interruption then session.fail('%s', session.interruption) end
    until fiber.clock() >= deadline
end

-- A rebuilt or emptied vinyl index leaves its old tree behind, and a compaction of that tree may still be running. A
-- snapshot makes the metadata log forget the tree. An older server then logs how the compaction ended all the same, and
-- never starts again (gh-5436, gh-10452). Nothing tells which tree a task works on, so this waits until none runs.
local function await_compactions()
    local function is_busy()
        local scheduler = box.stat.vinyl().scheduler
        return scheduler ~= nil and scheduler.tasks_inprogress > 0
    end
    if is_busy() then session.say('waiting for vinyl to finish compacting; take no snapshot meanwhile') end
    while is_busy() do session.sleep(0.01) end
end

function session.snapshot()
    if plan.awaits_compactions then await_compactions() end
    while box.info.gc().checkpoint_is_in_progress do session.sleep(0.05) end
    box.snapshot()
end

function session.compact_primary(space)
    session.say('%s: compacting the primary index', space.name)
    space.index[0]:compact()
    local function queue() local disk = space.index[0]:stat().disk return (disk.compaction or disk.compact).queue end
    while queue().rows > 0 do session.sleep(0.05) end
end

-- Runs `work`, and then `tidy` even after an error.
function session.finally(work, tidy)
    local ok, result = pcall(work)
    tidy()
    if not ok then error(result, 0) end
    return result
end

return session
