-- Runs something that may fail, and tells a fault of the data from what only this scratch server lacks: it has none
-- of the application's functions and modules, unless they were preloaded.
local attempt = {}
local missed

-- A constraint hides the error of its function, so the look-up itself is watched.
function attempt.watch()
    local plain_require = _G.require
    rawset(_G, 'require', function(name)
        local ok, result = pcall(plain_require, name)
        if ok then return result end
        if tostring(result):find("module '.*' not found") then missed = 'the module ' .. name end
        error(result, 0)
    end)
    setmetatable(_G, {__index = function(_, name) missed = 'the global ' .. tostring(name) end})
end

-- Returns the work's result, or nil and {said, code, lacks}.
function attempt.run(work, ...)
    missed = nil
    local ok, result = pcall(work, ...)
    if ok then return result end
    pcall(function() box.rollback() end)
    local said = tostring(result)
    local lacks = missed or said:match("Failed to dynamically load (.-):")
        or said:match("Procedure ('.-') is not defined")
    return nil, {said = said, code = type(result) == 'cdata' and result.code or nil, lacks = lacks}
end

return attempt
