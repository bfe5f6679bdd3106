-- The record of progress. It is kept in _schema, as box.once keeps its own, so that it is replicated and an audit
-- sees it: {key, 'unfinished' or 'done', JSON}. The JSON has `version`, a state for each job, and:
--
--   is_held            it waits before the narrowing
--   reads_both_forms   the operator has said so of the application
--   triggers_may_fire  and this of its triggers
--   followers          the uuids of the replicas that must get the change
--   is_verified        the servers have been asked, after the last job
--   undone_at          it was taken back then. That is all that such a record has, and it tells the replicas' guards
local fiber, json = require('fiber'), require('json')
local plan = require('spacecheck.plan')
local session = require('spacecheck.script.session')

local VERSION = 4
local progress = {KEY = 'spacecheck_migration_' .. plan.id}

local function stored()
    local row = box.space._schema:get({progress.KEY})
    return row and json.decode(row[3])
end

function progress.load()
    local record = stored()
    return record and not record.undone_at and record or nil
end

function progress.undone_at() return (stored() or {}).undone_at end

function progress.new()
    local record = {version = VERSION, jobs = {}, followers = {}}
    for number in ipairs(plan.jobs) do record.jobs[number] = {steps = 0} end
    return record
end

function progress.are_jobs_done(record)
    for _, state in ipairs(record.jobs) do
        if not state.is_done then return false end
    end
    return true
end

function progress.is_done(record) return record.is_verified == true end

function progress.save()
    local record = session.record
    record.is_held = session.is_held
    box.space._schema:replace({progress.KEY, progress.is_done(record) and 'done' or 'unfinished', json.encode(record)})
end

function progress.forget() box.space._schema:delete({progress.KEY}) end

function progress.mark_undone()
    local record = {version = VERSION, undone_at = tostring(fiber.time64())}
    box.space._schema:replace({progress.KEY, 'done', json.encode(record)})
end

function progress.of_another_script()
    for _, row in box.space._schema:pairs() do
        if row[1]:find('^spacecheck_migration_') and row[1] ~= progress.KEY and row[2] ~= 'done' then return row[1] end
    end
end

return progress
