-- The record of progress. It is kept in _schema, as box.once keeps its own, so that it is replicated and an audit
-- sees it: {key, 'unfinished' or 'done', JSON}. The JSON has `version`, `is_held`, and a state for each job.
local json = require('json')
local plan = require('spacecheck.plan')
local session = require('spacecheck.script.session')

local progress = {KEY = 'spacecheck_migration_' .. plan.id}

function progress.load()
    local row = box.space._schema:get({progress.KEY})
    return row and json.decode(row[3])
end

function progress.new()
    local record = {version = 3, jobs = {}}
    for number in ipairs(plan.jobs) do record.jobs[number] = {steps = 0} end
    return record
end

function progress.is_done(record)
    for _, state in ipairs(record.jobs) do
        if not state.is_done then return false end
    end
    return true
end

function progress.save()
    local record = session.record
    record.is_held = session.is_held
    box.space._schema:replace({progress.KEY, progress.is_done(record) and 'done' or 'unfinished', json.encode(record)})
end

function progress.forget() box.space._schema:delete({progress.KEY}) end

function progress.of_another_script()
    for _, row in box.space._schema:pairs() do
        if row[1]:find('^spacecheck_migration_') and row[1] ~= progress.KEY and row[2] ~= 'done' then return row[1] end
    end
end

return progress
