-- Runs the jobs in turn, or takes them back, and says how things stand after an error.
local plan = require('spacecheck.plan')
local guards = require('spacecheck.script.guard')
local preflight = require('spacecheck.script.preflight')
local progress = require('spacecheck.script.progress')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')
local triggers = require('spacecheck.script.triggers')
local verify = require('spacecheck.script.verify')

local run = {}
local KINDS = {in_place = require('spacecheck.script.in-place'), copy = require('spacecheck.script.copy')}

local function names_where(test)
    local names = {}
    for number, job in ipairs(plan.jobs) do
        for _, task in ipairs(test(session.record.jobs[number]) and job.spaces or {}) do
            table.insert(names, task.name)
        end
    end
    return #names > 0 and table.concat(names, ', ')
end

local function finished_ones()
    local names = names_where(function(state) return state.is_done end)
    return names and (' These are migrated and stay so: %s.'):format(names) or ''
end

local function undo_job(number)
    KINDS[plan.jobs[number].kind].undo(plan.jobs[number], session.record.jobs[number])
    session.record.jobs[number] = {steps = 0}
    if names_where(function(state) return state.is_begun end) then progress.save() else progress.forget() end
end

local function after_error(number)
    local job, state = plan.jobs[number], session.record.jobs[number]
    local name = job.spaces[1].name
    if not (state.has_changed_rows or session.interruption) and pcall(undo_job, number) then
        if session.is_guard_asked then pcall(run.guard) end
        return ('%s is as it was.'):format(name)
    end
    if job.kind == 'copy' and state.has_changed_rows then
        return ('%s may lack rows, which are safe in its spacecheck_copy space. Keep the application stopped, and run '
            .. 'the script again to finish.'):format(name)
    end
    return ('%s has all its rows, and is halfway. When it can go on, run the script again.'):format(name)
end

local function each_task(visit)
    for _, job in ipairs(plan.jobs) do
        for _, task in ipairs(job.spaces) do visit(task) end
    end
end

-- `found` has the triggers of each space as this run found them.
local function ask_servers(record, found)
    each_task(function(task)
        verify.indexes(task)
        if not triggers.are_same(found[task.id], triggers.of_application(box.space[task.id])) then
            session.fail('the triggers of %s are not as the script found them. If the application has changed '
                .. 'them itself, run the script again; otherwise set them again first', task.name)
        end
    end)
    session.say('waiting for the replicas')
    replicas.require_level(record.followers)
end

-- The record says "done" only while the servers agree.
local function conclude(record, found)
    local ok, problem = pcall(function()
        ask_servers(record, found)
        record.is_verified = true
        progress.save()
        replicas.require_level(record.followers)
    end)
    if ok then return end
    if record.is_verified then
        record.is_verified = nil
        pcall(progress.save)
    end
    session.fail('not done: every step has been taken, but %s', session.without_prefix(problem))
end

function run.forward()
    local record, count, found = session.record, 0, {}
    if not progress.is_done(record) then
        record.reads_both_forms = record.reads_both_forms or session.told['reads-both-forms']
        record.triggers_may_fire = record.triggers_may_fire or session.told['triggers-may-fire']
        replicas.note_followers(record.followers)
        each_task(guards.remove_abandoned)
        each_task(function(task)
            found[task.id] = box.space[task.id] and triggers.of_application(box.space[task.id])
        end)
    end
    preflight.check(record)
    repeat
        for number, job in ipairs(plan.jobs) do
            local state = record.jobs[number]
            local ok, problem = pcall(function()
                if state.is_done then return end
                state.is_begun = true
                progress.save()
                state.is_done = KINDS[job.kind].run(job, state)
                progress.save()
                if state.is_done then count = count + (job.kind == 'copy' and 2 or math.max(#job.steps, 1)) end
            end)
            if not ok then
                local cause = session.without_prefix(problem):gsub('%.$', '')
                if cause:find('Failed to allocate') then cause = cause .. '. Raise memtx_memory or vinyl_memory' end
                session.fail('%s. %s%s', cause, after_error(number), finished_ones())
            end
        end
    until progress.are_jobs_done(record) or session.is_held
    if not progress.are_jobs_done(record) then
        local held = names_where(function(state) return not state.is_done end)
        return ("held. The rows of %s have their new form, and writes in the old one are still taken. When no "
            .. "client sends the old form any more, run loadfile(SCRIPT)('release')"):format(held)
    end
    if not progress.is_done(record) then conclude(record, found) end
    -- An upgraded server must not replay the log, whose keys it may match otherwise.
    session.snapshot()
    -- That has put upserts into runs, where a newer release would read them otherwise. Compaction applies them.
    for _, id in ipairs(plan.spaces_with_upserts) do
        if box.space[id] then session.compact_primary(box.space[id]) end
    end
    local removed = session.quarantine and '. The removed rows are in ' .. session.quarantine or ''
    return ('%d steps done%s'):format(count, removed)
end

function run.undo()
    local record = session.record
    if progress.are_jobs_done(record) then session.fail('this script has taken its last step, and cannot be undone') end
    local rows_stay = ''
    for number, job in ipairs(plan.jobs) do
        local state = record.jobs[number]
        if state.has_changed_rows and not state.is_done then
            if not job.keeps_values then
                session.fail('rows of %s have their new form, and cannot be put back. Run the script again to finish',
                    job.spaces[1].name)
            end
            rows_stay = ' Keys that were stored anew stay so, and duplicates that were removed stay in the quarantine.'
        end
    end
    for number = #plan.jobs, 1, -1 do
        if record.jobs[number].is_begun and not record.jobs[number].is_done then undo_job(number) end
    end
    guards.remove_all()
    session.is_guard_asked = nil
    if replicas.exist() then progress.mark_undone() else progress.forget() end
    local undone = names_where(function(state) return not state.is_done end)
    local unguarded = replicas.exist() and " Before another run, give 'guard' on the replicas again." or ''
    return ('%s is as it was.%s%s%s'):format(undone, rows_stay, finished_ones(), unguarded)
end

-- For an instance that may become the leader, or has restarted, while the migration is halfway.
function run.guard()
    local record = progress.load() or progress.new()
    if not progress.load() then each_task(preflight.check_definition) end
    each_task(guards.remove_abandoned)
    session.is_guard_asked = true
    for number, job in ipairs(plan.jobs) do
        local state = record.jobs[number]
        if not state.is_done and (job.kind == 'in_place' or state.has_changed_rows) then KINDS[job.kind].guard(job) end
    end
    return progress.are_jobs_done(record) and 'this script has taken its last step'
        or 'guarding until the script has finished'
end

return run
